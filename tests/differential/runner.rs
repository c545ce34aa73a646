//! Runs a generated program as a process, on each implementation.

use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{env, fs};

use resparc_generator::{Isa, Program};
use rustix::process::{Resource, Rlimit, Signal, setrlimit};

/// Something that runs SPARC programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runner {
    Interpreter,
    /// Translates code once it has been interpreted this many times.
    Translator(u32),
    /// Gives each block a template at once, and a region once that has been entered ten times.
    Templates,
    Qemu,
}

impl Runner {
    /// The translator's thresholds. With 3, the engines hand over to each other in the middle of loops.
    pub const TRANSLATORS: [Self; 3] = [Self::Translator(0), Self::Translator(3), Self::Templates];

    fn command(self, isa: Isa) -> Command {
        let mut command = Command::new("timeout");
        command.args(["-s", "KILL", "60"]);
        let resparc = [env!("CARGO_BIN_EXE_resparc"), "run", "--engine"];
        match self {
            Self::Interpreter => command.args(resparc).arg("interp"),
            Self::Translator(after) => command.args(resparc).args(["jit", "--translate-after", &after.to_string()]),
            Self::Templates => command.args(resparc).args(["jit", "--template-after", "0", "--translate-after", "1"]),
            Self::Qemu => command.args(qemu(isa)),
        };
        command
    }
}

/// The command line for QEMU.
///
/// QEMU gets one instruction to a block, because with longer blocks it disagrees with itself: it computes some results
/// differently, ignores a `flush` of the running block, and jumps wild at an annulling branch in a delay slot.
fn qemu(isa: Isa) -> Vec<OsString> {
    const EXTENDED: [&str; 2] = ["-cpu", "TI-UltraSparc-II,+fmaf,+vis3,+vis4,+ima"];
    let (name, options) = match isa {
        // The version in `%fsr` is the implementation's choice, and ours is 0.
        Isa::V8 => ("qemu-sparc", &["-cpu", "Fujitsu-MB86904,fpu-version=0"][..]),
        Isa::V8Plus => ("qemu-sparc32plus", &EXTENDED[..]),
        Isa::V9 => ("qemu-sparc64", &EXTENDED[..]),
    };
    let directory = env::var_os("RESPARC_QEMU").expect("RESPARC_QEMU must name QEMU's directory; tests/run sets it");
    let path = Path::new(&directory).join(name);
    assert!(path.is_file(), "{} is missing; tests/run installs it", path.display());
    [path.into(), "-one-insn-per-tb".into()].into_iter().chain(options.iter().map(OsString::from)).collect()
}

/// A program in a file, which stays behind if its test fails.
pub struct Case {
    pub program: Program,
    path: PathBuf,
}

impl Case {
    pub fn new(name: &str, program: Program) -> Self {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{:?}", program.isa));
        fs::write(&path, program.elf()).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        Self { program, path }
    }

    /// Runs the program, which must write all of its state and then exit with status 0 or die by `signal`.
    pub fn run(&self, runner: Runner, signal: Option<Signal>) -> Output {
        // A guest that dies must leave no core file.
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
        let output = runner.command(self.program.isa).arg(&self.path).output().unwrap();
        let Output { status, stdout, stderr } = &output;
        let ended_well = signal.map_or(status.success(), |signal| status.signal() == Some(signal.as_raw()));
        assert!(
            ended_well && stdout.len() == Program::OUTPUT_SIZE,
            "{}: {runner:?} wrote {} bytes and ended with {status}; the signal expected was {signal:?}\n{}",
            self.path.display(),
            stdout.len(),
            String::from_utf8_lossy(stderr),
        );
        output
    }

    /// Checks that each of `others` ends in the interpreter's state.
    pub fn compare(&self, others: &[Runner], signal: Option<Signal>) {
        let (expected, path) = (self.run(Runner::Interpreter, signal), self.path.display());
        for &runner in others {
            let output = self.run(runner, signal);
            if let Some((name, ours, theirs)) = self.program.first_difference(&expected.stdout, &output.stdout) {
                panic!("{path}: {name} is {ours:#x} on the interpreter and {theirs:#x} on {runner:?}");
            }
            // The report of a crash names the instruction.
            if runner != Runner::Qemu {
                let [expected, report] = [&expected, &output].map(|output| String::from_utf8_lossy(&output.stderr));
                assert_eq!(expected, report, "{path}: the interpreter and {runner:?} report differently");
            }
        }
    }
}

impl Drop for Case {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            fs::remove_file(&self.path).unwrap();
        }
    }
}
