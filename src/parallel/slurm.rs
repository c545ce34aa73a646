//! Workers that are the tasks of a Slurm job array, with a merge that depends on them.
//!
//! The jobs bear the id of their recording in their name, so a client finds those of an earlier one however that ended.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, iter, thread};

use super::folder::{Folder, failure};
use super::pass::Pass;
use super::piece::{Recording, Task};
use super::plan::Method;
use super::{SpreadError, merging, shares};
use crate::Monitor;

const DEFAULT_JOBS: usize = 256;
const LOGS: &str = "logs";
/// The one script of all jobs. Paths and arguments reach it as its own arguments, and so are never parsed.
const SCRIPT: (&str, &str) = ("job.sh", "#!/bin/sh\nexec \"$@\"\n");

/// The time between two looks at the monitor.
const GLANCE: Duration = Duration::from_millis(50);
/// The longest time between two questions to Slurm. The first ones come sooner.
const POLL: Duration = Duration::from_secs(30);
/// The questions in a row that may fail, as they do while Slurm's controller restarts.
const PATIENCE: u32 = 10;
/// The reasons for a job to wait that pass by themselves.
const ORDINARY: [&str; 5] = ["None", "Priority", "Resources", "Dependency", "BeginTime"];

/// A Slurm cluster, whose nodes see the work folder and the command at the same paths as this host.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Slurm {
    /// The `resparc` command of this release.
    pub command: PathBuf,
    /// Options for `sbatch`, such as `--partition=long`.
    pub options: Vec<OsString>,
}

impl Slurm {
    /// The cluster that `sbatch` submits to, with no options.
    pub fn new(command: impl Into<PathBuf>) -> Self {
        Self { command: command.into(), options: Vec::new() }
    }

    /// Has Slurm check the options, and submits nothing.
    pub(super) fn check(&self) -> Result<(), SpreadError> {
        largest_array()?;
        ask("sbatch", |sbatch| sbatch.args(&self.options).args(["--test-only", "--wrap=true"])).map(drop)
    }

    /// Returns the recording, and whether the monitor has interrupted.
    pub(super) fn run(
        &self,
        folder: &Folder,
        pass: Pass,
        method: Method,
        jobs: Option<NonZeroUsize>,
        monitor: &mut dyn Monitor,
    ) -> Result<(Recording, bool), SpreadError> {
        let recording = pass.make(folder, method.engine, monitor, &|_| {})?;
        if recording.ending.is_none() {
            return Ok((recording, true));
        }
        let client =
            Client { slurm: self, folder, recording: &recording, name: format!("resparc-{:016x}", recording.id) };
        let is_interrupted = client.complete(method, jobs.map_or(DEFAULT_JOBS, usize::from), monitor)?.is_break();
        if is_interrupted {
            monitor.notice(&format!(
                "the jobs go on: the same command waits for them, and `scancel --name {}` ends them",
                client.name
            ));
        }
        Ok((recording, is_interrupted))
    }
}

struct Client<'a> {
    slurm: &'a Slurm,
    folder: &'a Folder,
    recording: &'a Recording,
    name: String,
}

impl Client<'_> {
    /// Waits for the jobs of an earlier client, and then has all done that is still missing.
    fn complete(&self, method: Method, jobs: usize, monitor: &mut dyn Monitor) -> Result<ControlFlow<()>, SpreadError> {
        if !self.jobs()?.is_empty() {
            monitor.notice("waiting for the jobs that were submitted earlier");
            if self.wait(monitor)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        let missing = merging::missing(&self.folder.plan, self.recording, &self.folder.pieces(self.recording)?);
        if missing.is_empty() {
            return Ok(ControlFlow::Continue(()));
        }
        let submitted = self.submit(&missing, method, jobs.min(largest_array()?).min(missing.len()));
        // The array must not be left without its merge.
        let cancel = |_: &_| _ = ask("scancel", |scancel| scancel.args(["--name", &self.name]));
        monitor.notice(&submitted.inspect_err(cancel)?);
        let flow = self.wait(monitor)?;
        match merging::merge(self.folder, self.recording, flow.is_break()) {
            Err(cause) => Err(SpreadError::Jobs { cause: Box::new(cause), logs: self.folder.path.join(LOGS) }),
            Ok(_) => Ok(flow),
        }
    }

    /// Submits the tasks to `count` workers. Returns what to tell the user.
    fn submit(&self, tasks: &[Task], method: Method, count: usize) -> Result<String, SpreadError> {
        shares::deal(self.folder, tasks, method, count)?;
        self.folder.write_bytes(SCRIPT.0, SCRIPT.1.as_bytes())?;
        let logs = self.folder.path.join(LOGS);
        fs::create_dir_all(&logs).map_err(failure(&logs))?;

        let array = self.sbatch(&format!("--array=0-{}", count - 1), "worker-%A-%a.txt", &["work", "."])?;
        let merge = ["merge", "--stats", "statistics.json", "."];
        let merge = self.sbatch(&format!("--dependency=afterany:{array}"), "merge-%j.txt", &merge)?;
        let pieces = if tasks.len() == 1 { "1 piece".into() } else { format!("{} pieces", tasks.len()) };
        let path = &self.folder.path;
        Ok(format!(
            "submitted {pieces} as job {array}, an array of {count}, and their merge as job {merge}, in {path:?}"
        ))
    }

    /// Returns the id of the job. It runs in the work folder.
    fn sbatch(&self, option: &str, log: &str, arguments: &[&str]) -> Result<String, SpreadError> {
        let answer = ask("sbatch", |sbatch| {
            sbatch.current_dir(&self.folder.path).args(&self.slurm.options).args(["--parsable", "--ntasks=1", option]);
            sbatch.arg(format!("--job-name={}", self.name));
            sbatch.args(["--open-mode=append", "--output"]).arg(escape(&self.folder.path).join(LOGS).join(log));
            sbatch.arg("--chdir").arg(&self.folder.path);
            sbatch.arg(SCRIPT.0).arg(&self.slurm.command).args(arguments)
        })?;
        let id = answer.lines().last().and_then(|line| line.split(';').next()).filter(|id| id.parse::<u64>().is_ok());
        id.map(str::to_owned)
            .ok_or(SpreadError::Slurm { command: "sbatch", message: format!("it answered {answer:?}") })
    }

    /// Waits until no job is left, or the monitor interrupts.
    fn wait(&self, monitor: &mut dyn Monitor) -> Result<ControlFlow<()>, SpreadError> {
        let (started, total) = (Instant::now(), self.recording.tasks(&self.folder.plan).count());
        let (mut failures, mut mentioned) = (0, BTreeSet::new());
        loop {
            let share = self.folder.count_pieces() as f64 / total as f64;
            let done = self.folder.plan.skip.saturating_add((share * self.recording.instructions as f64) as u64);
            let next_question = Instant::now() + (started.elapsed() / 10).clamp(10 * GLANCE, POLL);
            while Instant::now() < next_question {
                if monitor.progress(done).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                thread::sleep(GLANCE);
            }
            let jobs = match self.jobs() {
                Err(_) if failures < PATIENCE => {
                    failures += 1;
                    continue;
                }
                jobs => jobs?,
            };
            if jobs.is_empty() {
                return Ok(ControlFlow::Continue(()));
            }
            failures = 0;
            let reasons = jobs.lines().filter_map(|job| job.strip_prefix("PENDING "));
            for reason in reasons.filter(|reason| !ORDINARY.contains(reason) && mentioned.insert(reason.to_string())) {
                monitor.notice(&format!(
                    "Slurm holds the jobs back for {reason}; `scancel --name {}` ends them",
                    self.name
                ));
            }
        }
    }

    /// A line for each job that has not ended, with its state and the reason for that.
    fn jobs(&self) -> Result<String, SpreadError> {
        ask("squeue", |squeue| {
            // These would filter the list.
            let filters = env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_"));
            filters.for_each(|(name, _)| _ = squeue.env_remove(name));
            squeue.current_dir(&self.folder.path).args(["--all", "--noheader", "--format=%T %r", "--name", &self.name])
        })
    }
}

/// A path as a pattern for a log's name. A backslash anywhere turns `%` off, so the jobs then share one log of each kind.
fn escape(path: &Path) -> PathBuf {
    let bytes = path.as_os_str().as_bytes();
    let special = if bytes.contains(&b'\\') { b'\\' } else { b'%' };
    let doubled = bytes.iter().flat_map(|&byte| iter::repeat_n(byte, 1 + usize::from(byte == special)));
    OsString::from_vec(doubled.collect()).into()
}

/// The most tasks that the cluster allows in an array.
fn largest_array() -> Result<usize, SpreadError> {
    let limit = array_limit(&ask("scontrol", |scontrol| scontrol.args(["show", "config"]))?);
    if limit == 0 { Err(SpreadError::NoArrays) } else { Ok(limit) }
}

/// `MaxArraySize` limits the indices, which start at 0. `max_array_tasks` may limit their number further.
fn array_limit(configuration: &str) -> usize {
    let settings = configuration.split(['\n', ',']).filter_map(|setting| setting.rsplit_once('='));
    let limits = settings.filter(|(key, _)| key.trim() == "MaxArraySize" || key.ends_with("max_array_tasks"));
    limits.filter_map(|(_, value)| value.trim().parse().ok()).min().unwrap_or(usize::MAX)
}

/// Runs one of Slurm's commands, and returns its output.
fn ask(command: &'static str, prepare: impl FnOnce(&mut Command) -> &mut Command) -> Result<String, SpreadError> {
    // In a group of its own, it is spared the Ctrl-C that is meant for the client.
    let output = prepare(Command::new(command).stdin(Stdio::null()).process_group(0)).output();
    let output = output.map_err(|cause| SpreadError::NoSlurm { command, cause })?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let said = String::from_utf8_lossy(&output.stderr).split_whitespace().collect::<Vec<_>>().join(" ");
    Err(SpreadError::Slurm { command, message: if said.is_empty() { output.status.to_string() } else { said } })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lower_of_two_limits_on_arrays_holds() {
        let size = "MaxArraySize            = 1001\nMaxJobCount             = 10\n";
        assert_eq!(array_limit(size), 1001);
        for parameters in ["max_array_tasks=50", "bf_continue,max_array_tasks=50,bf_interval=3"] {
            assert_eq!(array_limit(&format!("{size}SchedulerParameters     = {parameters}\n")), 50);
        }
    }
}
