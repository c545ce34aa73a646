//! `stat`, `status` and `limits`, in the formats of proc(5). What the kernel does not count, such as page faults, is 0.

use std::fmt::{Display, Write as _};
use std::fs;
use std::os::unix::ffi::OsStrExt;

use crate::linux::kernel::Kernel;
use crate::linux::mm::image::ticks;
use crate::linux::mm::vm_flags::VmFlag;
use crate::linux::signals::{Signal, SignalSet};
use crate::linux::task::clock::{Clock, UPTIME};
use crate::linux::task::identity::{JobSet, Owner};
use crate::linux::task::limits::INFINITY;
use crate::linux::task::threads::Thread;
use crate::memory::{PAGE_SIZE, Protection};

/// The name and unit of each limit, in SPARC's order.
const LIMITS: [(&str, &str); 16] = [
    ("cpu time", "seconds"),
    ("file size", "bytes"),
    ("data size", "bytes"),
    ("stack size", "bytes"),
    ("core file size", "bytes"),
    ("resident set", "bytes"),
    ("open files", "files"),
    ("processes", "processes"),
    ("locked memory", "bytes"),
    ("address space", "bytes"),
    ("file locks", "locks"),
    ("pending signals", "signals"),
    ("msgqueue size", "bytes"),
    ("nice priority", ""),
    ("realtime priority", ""),
    ("realtime timeout", "us"),
];
const RESIDENT_LIMIT: u32 = 5;

/// The fields of the host's `stat` from the third on, which hold what the guest shares with the simulator.
struct HostStat(Vec<i64>);

impl HostStat {
    fn read() -> Self {
        let text = fs::read("/proc/self/stat").unwrap_or_default();
        let text = String::from_utf8_lossy(&text);
        let fields = text.rsplit(')').next().unwrap_or_default().split_whitespace();
        Self(fields.map(|field| field.parse().unwrap_or(0)).collect())
    }

    /// The field that has this `number` in the manual.
    fn field(&self, number: usize) -> i64 {
        self.0.get(number - 3).copied().unwrap_or(0)
    }
}

impl Kernel {
    /// The text of `stat` for `thread`, whose directory has this `id`. That of a process has the time of all its threads.
    pub(super) fn stat_text(&self, id: i32, thread: &Thread, is_of_thread: bool) -> Vec<u8> {
        let host = HostStat::read();
        let parent = self.identity.parent();
        let leader =
            |set, number| self.identity.leader_to_guest(set, self.identity.process(), host.field(number) as i32);
        let group = leader(JobSet::Group, 5);
        let session = leader(JobSet::Session, 6);
        let [terminal, foreground, start] = if self.launch.repeatable {
            [0, -1, ticks(UPTIME) as i64]
        } else {
            [7, 8, 22].map(|number| host.field(number))
        };
        let nice = thread.traits.niceness;
        let policy = thread.traits.policy & !libc::SCHED_RESET_ON_FORK;
        let clock = if is_of_thread { Clock::Thread(id) } else { Clock::Processor };
        let [time, children] = [self.now(clock), self.children_time()].map(ticks);
        let usage = self.usage();
        let resident_limit = self.limits.get(RESIDENT_LIMIT).map_or(INFINITY, |[soft, _]| soft);
        let [code, data] = [Protection::EXECUTE, Protection::WRITE].map(|protection| self.program_extent(protection));
        // These four fields have room for the classic signals only.
        let signals = [thread.pending.set(), thread.mask, self.signals.ignored, self.caught_signals()];
        let [pending, blocked, ignored, caught] = signals.map(|set| set.0 & 0x7fff_ffff);
        let first = &self.space.first_frame;
        let fields = [
            format!("{} {parent} {group} {session} {terminal} {foreground}", &state(thread)[..1]),
            format!("0 0 0 0 0 {time} 0 {children} 0 {} {nice} {} 0 {start}", 20 + nice, self.threads.count()),
            format!("{} {} {resident_limit}", usage.mapped, usage.resident() / PAGE_SIZE),
            format!("{} {} {} 0 0", code.start.0, code.end.0, first.vectors.0),
            format!("{pending} {blocked} {ignored} {caught} 0 0 0 {} 0 0 {policy} 0 0 0", Signal::CHLD.number()),
            format!("{} {} {}", data.start.0, data.end.0, self.space.heap.start.0),
            format!(
                "{} {environment} {environment} {} 0\n",
                first.arguments.0,
                first.end.0,
                environment = first.environment.0
            ),
        ];
        [format!("{id} (").as_bytes(), &self.thread_name(thread), b") ", fields.join(" ").as_bytes()].concat()
    }

    /// The text of `status` for `thread`, whose directory has this `id`.
    pub(super) fn status_text(&self, id: i32, thread: &Thread) -> Vec<u8> {
        let mut text = String::new();
        let mut line = |label: &str, value: &dyn Display| _ = writeln!(text, "{label}:\t{value}");
        if let Some(mask) = host_status("Umask") {
            line("Umask", &mask);
        }
        line("State", &state(thread));
        line("Tgid", &self.identity.process());
        line("Ngid", &0);
        line("Pid", &id);
        line("PPid", &self.identity.parent());
        line("TracerPid", &0);
        for (label, owner) in [("Uid", Owner::User), ("Gid", Owner::Group)] {
            let [real, effective, saved] = self.identity.owners(owner);
            line(label, &format!("{real}\t{effective}\t{saved}\t{effective}"));
        }
        let slots = self.descriptors.numbers().last().map_or(0, |highest| highest as u64 + 1);
        line("FDSize", &slots.next_power_of_two().max(64));
        line("Groups", &host_status("Groups").filter(|_| !self.launch.repeatable).unwrap_or_default());
        let usage = self.usage();
        let peaks = self.guest.memory.peaks();
        let locked = self.space.vm_flags.pages(VmFlag::Locked).iter().map(|pages| pages.end - pages.start).sum();
        for (label, bytes) in [
            ("VmPeak", peaks.mapped),
            ("VmSize", usage.mapped),
            ("VmLck", locked),
            ("VmPin", 0),
            ("VmHWM", peaks.accessible),
            ("VmRSS", usage.resident()),
            ("RssAnon", usage.anonymous),
            ("RssFile", usage.files),
            ("RssShmem", usage.shared),
            ("VmData", usage.data),
            ("VmStk", usage.stack),
            ("VmExe", usage.code),
            ("VmLib", usage.libraries),
            ("VmPTE", 0),
            ("VmSwap", 0),
        ] {
            line(label, &format!("{:8} kB", bytes >> 10));
        }
        line("Threads", &self.threads.count());
        for (label, set) in [
            ("SigPnd", thread.pending.set()),
            ("ShdPnd", self.signals.pending.set()),
            ("SigBlk", thread.mask),
            ("SigIgn", self.signals.ignored),
            ("SigCgt", self.caught_signals()),
        ] {
            line(label, &format!("{:016x}", set.0));
        }
        line("NoNewPrivs", &u8::from(self.controls.forgoes_privileges));
        for label in ["Cpus", "Mems"] {
            line(&format!("{label}_allowed"), &1);
            line(&format!("{label}_allowed_list"), &0);
        }
        line("voluntary_ctxt_switches", &0);
        line("nonvoluntary_ctxt_switches", &0);
        let name = self.thread_name(thread).into_iter().flat_map(|byte| match byte {
            b'\n' => b"\\n".to_vec(),
            b'\\' => b"\\\\".to_vec(),
            _ => vec![byte],
        });
        b"Name:\t".iter().copied().chain(name).chain([b'\n']).chain(text.bytes()).collect()
    }

    /// The text of `limits`.
    pub(super) fn limits_text(&self) -> String {
        let row = |name: &str, soft: &str, hard: &str, unit: &str| format!("{name:25} {soft:20} {hard:20} {unit:10}\n");
        let mut text = row("Limit", "Soft Limit", "Hard Limit", "Units");
        for (resource, (name, unit)) in (0..).zip(LIMITS) {
            let limits = self.limits.get(resource).unwrap_or([INFINITY; 2]);
            let [soft, hard] =
                limits.map(|limit| if limit == INFINITY { "unlimited".into() } else { limit.to_string() });
            text += &row(&format!("Max {name}"), &soft, &hard, unit);
        }
        text
    }

    /// The name that `thread` was given, or else the first 15 bytes of the program's.
    pub fn thread_name(&self, thread: &Thread) -> Vec<u8> {
        let program = self.space.name.file_name().unwrap_or_default().as_bytes();
        let name = thread.traits.name.as_ref().map_or(program, |name| name);
        name.iter().copied().take_while(|&byte| byte != 0).take(15).collect()
    }

    fn caught_signals(&self) -> SignalSet {
        SignalSet::ALL.iter().filter(|&signal| self.signals.action(signal).is_handled()).collect()
    }
}

fn state(thread: &Thread) -> &'static str {
    if thread.wait().is_some() { "S (sleeping)" } else { "R (running)" }
}

/// The value of a line in the host's `status`.
fn host_status(label: &str) -> Option<String> {
    let text = fs::read("/proc/self/status").ok()?;
    String::from_utf8_lossy(&text).lines().find_map(|line| Some(line.strip_prefix(label)?.strip_prefix(":\t")?.into()))
}
