//! The command line's grammar.

use std::error::Error;
use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use resparc::machine_file;
use resparc::quantity::{parse_count, parse_size};

use super::caches::Caches;
use super::manual;
use super::parallel::{ResultFiles, Workers};
use super::profile::Views;
use super::trace::Tracing;

/// A view of the pipeline is held in memory until the run ends.
const MAX_VIEW_LENGTH: u64 = 1_000_000;

/// Runs SPARC Linux programs, and tells what they would cost on an out-of-order processor.
#[derive(Debug, Parser)]
#[command(name = "resparc", version, args_override_self = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Time a small built-in SPARC program
    Demo {
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        model: Model,
    },
    /// Run a program as fast as possible
    Run {
        /// Wait for gdb on this port of the loopback interface; 0 picks a free one
        #[arg(short = 'g', value_name = "PORT", conflicts_with = "from")]
        gdb: Option<u16>,
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        guest: Guest,
    },
    /// Time a program, cycle by cycle
    Time {
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        model: Model,
        #[command(flatten)]
        workers: Workers,
        #[command(flatten)]
        guest: Guest,
    },
    /// Time a program on every combination of some settings
    #[command(mut_arg("pipeview", hidden), mut_arg("pipeview_start", hidden), mut_arg("pipeview_length", hidden))]
    #[command(mut_arg("perf_map", hidden))]
    Sweep {
        /// Try each of these values for a setting, as in l1d.size=16KiB,32KiB, or for the machine, as in machine=ultra,wide
        #[arg(long, value_name = "KEY=A,B", required = true)]
        vary: Vec<String>,
        /// Write a row for each machine to FILE, as CSV
        #[arg(long, value_name = "FILE")]
        csv: Option<PathBuf>,
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        model: Model,
        #[command(flatten)]
        workers: Workers,
        #[command(flatten)]
        guest: Guest,
    },
    /// Count a program's cache misses, for many caches in one pass
    Cache {
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        caches: Caches,
        #[command(flatten)]
        guest: Guest,
    },
    /// Find a program's hot functions, loops and blocks
    #[command(mut_group("Model", |group| group.requires("timing")))]
    Profile {
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        measurement: Measurement,
        #[command(flatten)]
        views: Views,
        #[command(flatten)]
        model: Model,
        #[command(flatten)]
        guest: Guest,
    },
    /// Record a run once, and time or export it without the program
    #[command(subcommand)]
    Trace(Tracing),
    /// Save a program's state, for other commands to go on from with --from
    Snapshot {
        /// Write the snapshot to FILE
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// Save the state after exactly N instructions; N may be written 200M or 1e9
        #[arg(long, visible_alias = "skip", value_name = "N", value_parser = parse_count, default_value = "0")]
        at: u64,
        /// Have the snapshot reach N instructions further, rather than to the program's end
        #[arg(long, value_name = "N", value_parser = parse_count)]
        max_instructions: Option<u64>,
        #[command(flatten)]
        simulator: Simulator,
        #[command(flatten)]
        guest: Guest,
    },
    /// Add up the finished pieces in the work folder of a parallel run
    Merge {
        /// The folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        #[command(flatten)]
        files: ResultFiles,
    },
    /// Time a share of the pieces in a work folder, as each task of a job array does
    #[command(hide = true)]
    Work {
        folder: PathBuf,
        #[arg(long, env = "SLURM_ARRAY_TASK_ID")]
        share: usize,
    },
    /// Show or compare statistics files, in one self-contained web page
    Report {
        /// Files that --stats has written; the others are compared with the first
        #[arg(value_name = "STATS", required = true)]
        statistics: Vec<PathBuf>,
        /// Write the page to FILE
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Print every setting of a machine, as commented TOML
    Machine {
        /// A built-in machine (fastsim, ultra or wide), or a machine file
        #[arg(value_name = "NAME|FILE", default_value = machine_file::DEFAULT)]
        machine: PathBuf,
        /// Change a setting, such as l1d.size=32KiB
        #[arg(long = "set", value_name = "KEY=VALUE")]
        settings: Vec<String>,
    },
    /// Print a script that completes commands and options in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page, in roff
    Man,
}

#[derive(Debug, Args)]
pub struct Simulator {
    /// Write the statistics to FILE, as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// How to execute instructions; it changes no result
    #[arg(long, value_enum, default_value_t = Engine::Jit)]
    pub engine: Engine,
    /// Translate a block once it has run N times, and wait for that; for testing the translator
    #[arg(long, value_name = "N")]
    pub translate_after: Option<u16>,
    /// Name the translated code for `perf`, in /tmp/perf-PID.map
    #[arg(long)]
    pub perf_map: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Engine {
    /// Translate hot code to host code
    Jit,
    /// Interpret everything
    Interp,
}

#[derive(Debug, Default, Args)]
#[command(group = ArgGroup::new("record").args(["stats", "html"]).multiple(true))]
pub struct Measurement {
    /// Write the statistics to FILE, as a self-contained web page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    #[command(flatten)]
    pub stretch: Stretch,
    /// Measure only from each call of this function to its return
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    pub function: Option<String>,
    /// Measure only between RESPARC_START() and RESPARC_STOP() of resparc.h
    #[arg(long, conflicts_with = "function")]
    pub markers: bool,
}

#[derive(Debug, Default, Args)]
pub struct Stretch {
    /// Run N instructions unmeasured first; N may be written 200M or 1e9
    #[arg(long, value_name = "N", value_parser = parse_count, default_value = "0", hide_default_value = true)]
    pub skip: u64,
    /// Stop after exactly N measured instructions
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub max_instructions: Option<u64>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Timing")]
pub struct Model {
    /// A built-in machine (fastsim, ultra or wide), or a machine file
    #[arg(long, value_name = "NAME|FILE", default_value = machine_file::DEFAULT)]
    pub machine: PathBuf,
    /// Change a setting, such as l1d.size=32KiB; `resparc machine` lists them
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub settings: Vec<String>,
    /// Simulate every cycle in detail; it changes no result
    #[arg(long)]
    pub no_memo: bool,
    /// Flush the action cache when it reaches SIZE
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = "1GiB")]
    pub memo_limit: u64,
    /// Add the statistics of each N instructions to the files of --stats and --html
    #[arg(long, value_name = "N", value_parser = parse_positive, requires = "record")]
    pub interval: Option<NonZeroU64>,
    /// Write what the pipeline does to FILE, as a log for the Konata viewer
    #[arg(long, value_name = "FILE")]
    pub pipeview: Option<PathBuf>,
    /// Start that log after N measured instructions [default: 0]
    #[arg(long, value_name = "N", value_parser = parse_count, requires = "pipeview")]
    pub pipeview_start: Option<u64>,
    /// End it after N instructions, not counting wrong paths [default: 10k]
    #[arg(long, value_name = "N", value_parser = parse_view_length, requires = "pipeview")]
    pub pipeview_length: Option<u64>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Guest")]
pub struct Guest {
    /// Look for the loader and other absolute paths under DIR first
    #[arg(short = 'L', value_name = "DIR", env = "QEMU_LD_PREFIX")]
    pub sysroot: Option<OsString>,
    /// Set environment variables, separated by commas
    #[arg(short = 'E', value_name = "VAR=VALUE")]
    pub set: Vec<OsString>,
    /// Remove environment variables, separated by commas
    #[arg(short = 'U', value_name = "VAR")]
    pub unset: Vec<OsString>,
    /// Pass NAME as argv[0]
    #[arg(short = '0', value_name = "NAME", allow_hyphen_values = true)]
    pub name: Option<OsString>,
    /// The size of the stack
    #[arg(short = 's', value_name = "SIZE", value_parser = parse_size)]
    pub stack_size: Option<u64>,
    /// Print each system call and signal
    #[arg(long)]
    pub strace: bool,
    /// Go on from a snapshot, in place of PROGRAM
    #[arg(long, value_name = "SNAPSHOT", conflicts_with_all = ["command", "set", "unset", "name", "stack_size", "strace"])]
    pub from: Option<PathBuf>,
    /// A SPARC Linux program, and its arguments
    #[arg(
        value_name = "PROGRAM",
        required_unless_present = "from",
        trailing_var_arg = true,
        help_heading = "Arguments"
    )]
    pub command: Vec<OsString>,
}

impl Arguments {
    /// All commands and options, with their help.
    pub fn grammar() -> clap::Command {
        manual::with_examples(Self::command())
    }

    /// Parses the command line, in QEMU's spelling too: with no command, and with `-strace`.
    pub fn read(mut words: Vec<OsString>) -> Result<Self, clap::Error> {
        let mut grammar = Self::grammar();
        grammar.build();
        let is_own = |word: &OsString| {
            grammar.find_subcommand(word).is_some() || ["-h", "--help", "-V", "--version"].iter().any(|own| word == own)
        };
        if words.get(1).is_some_and(|first| !is_own(first)) {
            words.insert(1, "run".into());
        }
        let (mut command, mut rest) = (&grammar, words.get_mut(1..).unwrap_or_default());
        while let Some(inner) = rest.first().and_then(|name| command.find_subcommand(name)) {
            (command, rest) = (inner, &mut rest[1..]);
        }
        respell_options(command, rest);
        Self::from_arg_matches(&grammar.try_get_matches_from(words)?)
    }
}

/// For an option that a command shares with others, but refuses.
pub fn hidden(option: clap::Arg) -> clap::Arg {
    option.hide(true)
}

pub fn parse_positive(text: &str) -> Result<NonZeroU64, Box<dyn Error + Send + Sync>> {
    Ok(NonZeroU64::new(parse_count(text)?).ok_or("it must be at least 1")?)
}

fn parse_view_length(text: &str) -> Result<u64, Box<dyn Error + Send + Sync>> {
    let length = Some(parse_count(text)?).filter(|length| (1..=MAX_VIEW_LENGTH).contains(length));
    Ok(length.ok_or(format!("it must be from 1 to {MAX_VIEW_LENGTH}"))?)
}

/// Turns `-strace` into `--strace`, among the words before PROGRAM.
fn respell_options(command: &clap::Command, words: &mut [OsString]) {
    let mut words = words.iter_mut();
    while let Some(word) = words.next().filter(|word| word.as_encoded_bytes().starts_with(b"-") && **word != "--") {
        if word == "-strace" {
            *word = "--strace".into();
        }
        let names = |option: &clap::Arg| {
            [option.get_short().map(|short| format!("-{short}")), option.get_long().map(|long| format!("--{long}"))]
        };
        let option =
            command.get_arguments().find(|option| names(option).into_iter().flatten().any(|name| *word == *name));
        if option.is_some_and(|option| option.get_action().takes_values()) {
            words.next();
        }
    }
}
