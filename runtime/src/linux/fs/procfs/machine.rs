//! The files that describe the machine: its processors, and in a repeatable run its memory, age and load.

use std::path::Path;

use crate::linux::kernel::Kernel;
use crate::linux::mm::image::ticks;
use crate::linux::task::clock::Clock;
use crate::linux::task::limits::FIXED_MEMORY;

impl Kernel {
    /// The text of the file at the host's `path`, if that describes the processors.
    pub(super) fn processor_file(&self, path: &Path) -> Option<String> {
        match path.file_name()?.to_str()? {
            "cpuinfo" => Some(self.cpu_info()),
            "online" | "possible" | "present" if path.parent()? == "/sys/devices/system/cpu" => {
                let last = self.launch.cores - 1;
                Some(if last == 0 { "0\n".into() } else { format!("0-{last}\n") })
            }
            _ => None,
        }
    }

    fn cpu_info(&self) -> String {
        let (processor, cores) = (self.launch.processor, self.launch.cores);
        let title = processor.title();
        // The unit's name lacks the code name that follows a processor's.
        let family = title.split(" (").next().unwrap_or(title).trim_end();
        let frequency = self.clocks.cycle_clock().map(|clock| format!("Cpu0ClkTck\t: {:016x}\n", clock.frequency));
        format!(
            "cpu\t\t: {title}\nfpu\t\t: {family} integrated FPU\ntype\t\t: {}\nncpus probed\t: {cores}\nncpus active\t: {cores}\n{}cpucaps\t\t: {}\n",
            processor.platform(),
            frequency.unwrap_or_default(),
            processor.capability_names().join(","),
        )
    }

    /// The text of a file in `/proc` that agrees with `sysinfo` and the clocks of a repeatable run.
    pub(super) fn machine_file(&self, name: &Path) -> Option<String> {
        if !self.launch.repeatable {
            return None;
        }
        let uptime = self.now(Clock::Monotonic);
        let busy = ticks(self.now(Clock::Processor));
        let idle = ticks(uptime).saturating_sub(busy);
        Some(match name.strip_prefix("/proc").ok()?.to_str()? {
            "loadavg" => format!("0.00 0.00 0.00 1/{} {}\n", self.threads.count(), self.identity.process()),
            "meminfo" => {
                let line = |label: &str, bytes: u64| format!("{label:<16}{:8} kB\n", bytes >> 10);
                let all = ["MemTotal:", "MemFree:", "MemAvailable:"].map(|label| line(label, FIXED_MEMORY));
                let none = ["Buffers:", "Cached:", "SwapTotal:", "SwapFree:"].map(|label| line(label, 0));
                all.concat() + &none.concat()
            }
            "stat" => {
                let times = format!("{busy} 0 0 {idle} 0 0 0 0 0 0");
                let boot = self.now(Clock::Real).saturating_sub(uptime).as_secs();
                format!("cpu  {times}\ncpu0 {times}\nintr 0\nctxt 0\nbtime {boot}\nprocs_running 1\nprocs_blocked 0\n")
            }
            "uptime" => {
                let [up, idle] = [ticks(uptime), idle].map(|ticks| format!("{}.{:02}", ticks / 100, ticks % 100));
                format!("{up} {idle}\n")
            }
            _ => return None,
        })
    }
}
