//! A parallel run from start to end: the plan, the work folder, the pass and the workers, and the merge.

use std::time::Instant;

use super::local;
use super::pass::Pass;
use crate::parallel::plan::{Method, Plan};
use crate::parallel::store::folder::{Folder, Retention};
use crate::parallel::{ParallelError, ParallelOptions, Results, Sweep, merge};
use crate::simulation::address_limit::AddressLimit;
use crate::{Monitor, Options, Simulation, Timing, machine};

impl Simulation {
    /// Times the program in parallel: it runs once here, untimed, and workers time its recording.
    ///
    /// If the monitor interrupts, each machine has the statistics of its first chunks, as far as they are finished.
    #[doc(hidden)]
    pub fn time_in_parallel(
        mut self,
        options: &Options,
        timing: &Timing,
        parallel: &ParallelOptions,
        monitor: &mut dyn Monitor,
    ) -> Result<Results, ParallelError> {
        self.refuse_board(
            "a sweep or a run in chunks, which need a recording; time the program on each machine in turn",
        )?;
        let started = Instant::now();
        let tables = parallel.sweep.as_ref().map_or_else(|| machine::table_size(&timing.machine), Sweep::table_size);
        // The pass is a guest too.
        let fitting = AddressLimit::most_guests(tables).saturating_sub(1);
        let jobs = if parallel.slurm.is_some() { 0 } else { local::jobs(parallel.jobs, fitting) };
        AddressLimit::require(1 + jobs, tables)?;
        let address_limit = AddressLimit::for_each_of(1 + jobs);
        self.confine(address_limit);
        let plan = Plan::new(&self, options, timing, parallel.chunks, parallel.sweep.as_ref())?;
        self.launch.windows = plan.sweep.machine(0).core.windows as usize;
        let folder = parallel.prepare(plan)?;
        let pass = match folder.recording()? {
            Some(recording) => {
                monitor.notice(&format!(
                    "resuming from the recording in {:?}, without running the program; remove that folder to start afresh",
                    folder.path
                ));
                Pass::Done(recording)
            }
            None => Pass::Due(Box::new(self)),
        };
        let is_fresh = matches!(pass, Pass::Due(_));
        let method =
            Method { engine: options.engine.on_one_core(), memo_limit: address_limit.memo_limit(timing.memo_limit) };
        let (recording, is_interrupted) = match &parallel.slurm {
            Some(slurm) => slurm.run(&folder, pass, method, parallel.jobs, monitor)?,
            None => local::run(&folder, pass, method, jobs, monitor)?,
        };
        if recording.ending.is_none() && folder.retention == Retention::Kept {
            monitor.notice("the program had not finished, so the same command will start afresh");
        }
        let mut results = merge::merge(&folder, &recording, is_interrupted)?;
        if let ([only], true) = (&mut results.runs[..], is_fresh) {
            only.statistics.elapsed = started.elapsed();
        }
        results.leftover = (folder.retention == Retention::UntilMerged && !is_interrupted).then(|| folder.path.clone());
        Ok(results)
    }
}

impl ParallelOptions {
    /// Checks the cluster, and readies the work folder.
    fn prepare(&self, plan: Plan) -> Result<Folder, ParallelError> {
        let path = self.folder.clone().unwrap_or_else(|| Folder::name_for(&plan));
        // Slurm may refuse new jobs just because those of the run to be resumed fill the user's quota.
        if let Some(slurm) = &self.slurm
            && !Folder::has_recording(&path)
        {
            slurm.check()?;
        }
        let folder = match (&self.folder, &self.slurm) {
            (Some(_), _) => Folder::claim(&path, plan, Retention::Kept)?,
            (None, Some(_)) => Folder::claim(&path, plan, Retention::UntilMerged)?,
            (None, None) => Folder::temporary(plan)?,
        };
        folder.make_subfolders().map(|()| folder)
    }
}
