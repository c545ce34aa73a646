//! The simulated machine, as data. Each setting is declared once, with its default, its limits and its meaning.

mod choice;
mod declare;
mod setting;

use choice::Numbered;
pub use choice::{CoreKind, Policy, PredictorKind};
use declare::settings;
pub use setting::{Section, Setting, SettingError, Value, Values, nearest};

/// The most entries in the active list, which is the ROB.
pub(crate) const MAX_IN_FLIGHT: u32 = 1024;
/// The most functional units of one kind.
pub(crate) const MAX_UNITS: u32 = 16;

/// The most bytes in a line of an in-order core, whose valid words have a bit each. A set has no more ways either.
const MAX_BLOCKING: u32 = 4 * u32::BITS;

const KIB: u32 = 1 << 10;
const MIB: u32 = 1 << 20;

const WIDTH: Values = Values::Count(1, 32);
const ENTRIES: Values = Values::Count(1, MAX_IN_FLIGHT);
const UNITS: Values = Values::Count(1, MAX_UNITS);
const PHYSICAL: Values = Values::Count(34, 2048);
const CYCLES: Values = Values::Count(1, 10_000);
const EXTRA_CYCLES: Values = Values::Count(0, 10_000);
const SIZE: Values = Values::Bytes(16, 256 * MIB);
const WAYS: Values = Values::Count(1, 1024);
const LINE: Values = Values::PowerOfTwo(16, 4096);
const MSHRS: Values = Values::Count(1, 256);
const HISTORY: Values = Values::Count(1, 4096);
const TLB_ENTRIES: Values = Values::Count(0, 4096);
const TLB_WAYS: Values = Values::Count(0, 4096);
const OWN_QUEUE: Values = Values::Count(0, MAX_IN_FLIGHT);
const PAGE: Values = Values::PowerOfTwo(4 * KIB, 1024 * MIB);

settings! {
    /// The pipeline.
    core: Core {
        /// The kind of pipeline: out-of-order, or in-order as LEON3's is.
        kind as CoreKind: CoreKind::NAMES => CoreKind::OutOfOrder,
        /// Instructions fetched in a cycle. With 0, as many as are decoded.
        fetch_width: Values::Count(0, 32) => 0,
        /// Instructions decoded in a cycle.
        decode_width: WIDTH => 4,
        /// Conditional branches decoded in a cycle.
        branch_width: WIDTH => 1,
        /// Instructions issued in a cycle. With 0, only the units limit them.
        issue_width: Values::Count(0, 3 * MAX_UNITS) => 0,
        /// Instructions retired in a cycle.
        retire_width: WIDTH => 4,
        /// Instructions in flight between decode and retirement.
        active_list: ENTRIES => 32,
        /// Conditional branches that may be unresolved at once.
        speculative_branches: Values::Count(1, 64) => 4,
        /// Register windows. The trap handlers keep one for themselves.
        windows: Values::Count(3, 32) => 8,
        /// Further stages between fetch and decode.
        front_end_depth: Values::Count(0, 24) => 0,
        /// Whether a store issues as soon as its address is known. If not, it waits for its data too.
        split_stores as bool: Values::Flag => true,
        /// Cycles in a second, for a guest whose clocks count cycles.
        frequency as u64: Values::Hertz => 1_000_000_000,
    }
    /// The in-order pipeline and its bus, if that is the kind.
    in_order: InOrder {
        /// Cycles that memory adds to each word on the bus.
        wait_states: Values::Count(0, 1000) => 0,
        /// Cycles that a device adds to each word on the bus.
        device_wait_states: Values::Count(0, 1000) => 2,
        /// Instructions after a load that cannot use its result without waiting.
        load_delay: Values::Count(1, 2) => 1,
        /// Cycles for which a multiplication occupies the pipeline. Its result comes one later.
        multiply: Values::Count(1, 100) => 1,
        /// Cycles for which a division occupies the pipeline. Its result comes one later.
        divide: Values::Count(1, 100) => 35,
        /// Whether a branch whose condition codes are not ready is predicted taken. If not, it waits for them.
        prediction as bool: Values::Flag => true,
    }
    /// Entries in the fetch buffer, the issue queues and the store buffer.
    queues: QueueSizes {
        /// Instructions that wait to be decoded. With 0, as many as are fetched or decoded in a cycle.
        fetch: Values::Count(0, 128) => 0,
        /// Integer operations that wait to issue.
        integer: ENTRIES => 16,
        /// Floating-point operations that wait to issue.
        float: ENTRIES => 16,
        /// Loads and stores that have no queue of their own, until they retire.
        address: ENTRIES => 16,
        /// Loads and prefetches, until they retire. With 0 they take the address queue.
        load: OWN_QUEUE => 0,
        /// Stores, until they retire. With 0 they take the address queue.
        store: OWN_QUEUE => 0,
        /// Retired stores that wait for their lines, and those behind them. With 0 a store is done when it retires.
        store_buffer: Values::Count(0, 256) => 0,
    }
    /// Physical registers. Of each kind, 32 hold committed values.
    registers: Registers {
        /// Integer registers.
        integer: PHYSICAL => 64,
        /// Floating-point registers.
        float: PHYSICAL => 64,
    }
    /// Functional units.
    units: Units {
        /// Integer ALUs. They alternate: one shifts and branches, the next multiplies and divides.
        integer: UNITS => 2,
        /// Floating-point units. They alternate: one adds, the next multiplies, divides and takes roots.
        float: UNITS => 2,
        /// Address adders, and stores retired in a cycle.
        address: UNITS => 1,
    }
    /// Cycles from the issue of an operation to that of one that uses its result.
    latency: Latencies {
        /// Integer addition and logic.
        integer: CYCLES => 1,
        /// Shifts and conditional moves.
        shift: CYCLES => 1,
        /// Resolving a branch, or a jump through a register.
        branch: CYCLES => 1,
        /// Signed 32-bit multiplication, both words.
        multiply_signed: CYCLES => 6,
        /// Unsigned 32-bit multiplication, both words.
        multiply_unsigned: CYCLES => 7,
        /// 64-bit multiplication, the low half.
        multiply64: CYCLES => 9,
        /// 32-bit division.
        divide32: CYCLES => 34,
        /// 64-bit division.
        divide64: CYCLES => 66,
        /// An integer load that hits in the data cache.
        load: CYCLES => 2,
        /// A floating-point load that hits in the data cache.
        float_load: CYCLES => 3,
        /// A store, until it can retire.
        store: CYCLES => 1,
        /// An integer load that takes its data from an older store. With 0 there is no forwarding.
        forward: EXTRA_CYCLES => 0,
        /// What a load loses, after the store has retired, if it cannot be forwarded from a store that it overlaps.
        failed_forward: EXTRA_CYCLES => 0,
        /// Floating-point addition, comparison and conversion.
        float_add: CYCLES => 2,
        /// Conversion of an integer to single precision.
        integer_to_single: CYCLES => 4,
        /// Floating-point multiplication and moves.
        float_multiply: CYCLES => 2,
        /// Single-precision division.
        divide_single: CYCLES => 12,
        /// Double-precision division.
        divide_double: CYCLES => 19,
        /// Single-precision square root.
        root_single: CYCLES => 18,
        /// Double-precision square root.
        root_double: CYCLES => 33,
        /// A trap, once all older instructions have retired: a system call, spill, fill or quad operation.
        trap: CYCLES => 10,
    }
    /// Cycles between two operations on a unit that is not pipelined.
    repeat: Repeats {
        /// Signed 32-bit multiplication, which holds its ALU.
        multiply_signed: CYCLES => 6,
        /// Unsigned 32-bit multiplication, which holds its ALU.
        multiply_unsigned: CYCLES => 7,
        /// 64-bit multiplication, which holds its ALU.
        multiply64: CYCLES => 10,
        /// 32-bit division, which holds its ALU.
        divide32: CYCLES => 35,
        /// 64-bit division, which holds its ALU.
        divide64: CYCLES => 67,
        /// Conversion of an integer to single precision, which holds the adder.
        integer_to_single: CYCLES => 2,
        /// Single-precision division, which holds the divider.
        divide_single: CYCLES => 14,
        /// Double-precision division, which holds the divider.
        divide_double: CYCLES => 21,
        /// Single-precision square root, which holds the root unit.
        root_single: CYCLES => 20,
        /// Double-precision square root, which holds the root unit.
        root_double: CYCLES => 35,
    }
    /// Branch prediction.
    predictor: Prediction {
        /// How conditional branches are predicted: 2-bit, gshare, tage or perfect.
        kind as PredictorKind: PredictorKind::NAMES => PredictorKind::TwoBit,
        /// Two-bit counters in the history table, which is also TAGE's base table.
        entries: Values::PowerOfTwo(1, 16 * MIB) => 512,
        /// Outcomes that gshare mixes into its index, as far as that has bits.
        history: Values::Count(0, 24) => 8,
        /// Entries in the direct-mapped target buffer. With 0 there is none.
        target_buffer: Values::PowerOfTwo(0, MIB) => 0,
        /// Entries in the return stack. With 0 there is none.
        return_stack: Values::Count(0, 1024) => 0,
        /// Empty fetch cycles after a call, a jump or a branch that is predicted taken, unless its target was predicted.
        taken_bubble: EXTRA_CYCLES => 1,
        /// Cycles from resolving a mispredict, a jump through a register or a trap to fetching again.
        redirect: EXTRA_CYCLES => 1,
        /// Whether fetch follows a wrong prediction of a target. If not, it waits for the jump.
        wrong_targets as bool: Values::Flag => false,
    }
    /// The tagged tables of the TAGE predictor, if that is the kind.
    tage: TageTables {
        /// Tables.
        tables: Values::Count(1, 16) => 6,
        /// Entries in each.
        entries: Values::PowerOfTwo(2, MIB) => 1024,
        /// Bits in a tag.
        tag_bits: Values::Count(2, 15) => 10,
        /// Outcomes of history for the first table.
        min_history: HISTORY => 4,
        /// Outcomes of history for the last table. Those between form a geometric series.
        max_history: HISTORY => 128,
    }
    /// The predictor of indirect targets: tagged tables in front of the target buffer.
    indirect: IndirectTables {
        /// Tables. With 0 only the target buffer predicts indirect targets.
        tables: Values::Count(0, 16) => 0,
        /// Entries in each.
        entries: Values::PowerOfTwo(2, MIB) => 512,
        /// Bits of history for the first table.
        min_history: HISTORY => 8,
        /// Bits of history for the last table. Those between form a geometric series.
        max_history: HISTORY => 128,
    }
    /// The predictor of memory dependences, which lets a load pass older stores whose addresses are unknown.
    store_sets: StoreSetTable {
        /// Entries in the table of store sets. With 0 no load passes such a store.
        entries: Values::PowerOfTwo(0, 64 * KIB) => 0,
        /// Cycles after which the table is cleared.
        lifetime: Values::Count(1000, 1_000_000_000) => 1_000_000,
    }
    /// The instruction cache. A miss stops fetch, so it has no MSHRs to set.
    l1i: InstructionCache {
        /// Capacity.
        size: SIZE => 32 * KIB,
        /// Lines in a set.
        ways: WAYS => 2,
        /// Bytes in a line.
        line: LINE => 64,
        /// The line that a new one replaces: lru, fifo, random, plru or srrip.
        policy as Policy: Policy::NAMES => Policy::Lru,
    }
    /// The data cache, which is non-blocking.
    l1d: DataCache {
        /// Capacity.
        size: SIZE => 16 * KIB,
        /// Lines in a set.
        ways: WAYS => 2,
        /// Bytes in a line.
        line: LINE => 32,
        /// The line that a new one replaces: lru, fifo, random, plru or srrip.
        policy as Policy: Policy::NAMES => Policy::Lru,
        /// Misses that may be outstanding.
        mshrs: MSHRS => 8,
        /// Whether a store stays here until its line is evicted. If not, it is also written through to the next level.
        write_back as bool: Values::Flag => false,
        /// Whether a store that misses brings its line in.
        write_allocate as bool: Values::Flag => false,
        /// Whether a prefetch instruction brings its line in. If not, it is a no-op.
        software_prefetch as bool: Values::Flag => false,
    }
    /// The second-level cache, for instructions and data, which is non-blocking.
    l2: SecondLevel {
        /// Capacity.
        size: SIZE => MIB,
        /// Lines in a set.
        ways: WAYS => 2,
        /// Bytes in a line.
        line: LINE => 64,
        /// The line that a new one replaces: lru, fifo, random, plru or srrip.
        policy as Policy: Policy::NAMES => Policy::Lru,
        /// Misses that may be outstanding.
        mshrs: MSHRS => 8,
        /// Cycles that a hit here adds to a first-level miss.
        latency: CYCLES => 6,
        /// Whether a store stays here until its line is evicted. If not, it is also written through to the next level.
        write_back as bool: Values::Flag => true,
        /// Whether a store that misses brings its line in.
        write_allocate as bool: Values::Flag => true,
    }
    /// The third-level cache, which is non-blocking.
    l3: ThirdLevel {
        /// Capacity. With 0 there is no third level.
        size: Values::Bytes(0, 1024 * MIB) => 0,
        /// Lines in a set.
        ways: WAYS => 16,
        /// Bytes in a line.
        line: LINE => 64,
        /// The line that a new one replaces: lru, fifo, random, plru or srrip.
        policy as Policy: Policy::NAMES => Policy::Lru,
        /// Misses that may be outstanding.
        mshrs: MSHRS => 32,
        /// Cycles that a hit here adds to a second-level miss.
        latency: CYCLES => 30,
        /// Whether a store stays here until its line is evicted. If not, it is also written through to the next level.
        write_back as bool: Values::Flag => true,
        /// Whether a store that misses brings its line in.
        write_allocate as bool: Values::Flag => true,
    }
    /// A stride prefetcher. The section of this name has the one that fills the second level.
    prefetcher,
    /// A stride prefetcher that fills the instruction cache.
    l1i_prefetcher,
    /// A stride prefetcher that fills the data cache.
    l1d_prefetcher,
    /// A stride prefetcher that fills the third level.
    l3_prefetcher: Prefetching {
        /// Streams that it follows. With 0 there is no prefetcher.
        streams: Values::Count(0, 256) => 0,
        /// Strides that it runs ahead of a stream.
        depth: Values::Count(1, 64) => 8,
        /// The longest stride, in lines of its cache.
        max_stride: Values::Count(1, 4096) => 32,
    }
    /// The instruction TLB, which is LRU.
    itlb: InstructionTlb {
        /// Pages that it holds. With 0 there is no TLB, and translation is free.
        entries: TLB_ENTRIES => 0,
        /// Bytes in a page.
        page: PAGE => 8 * KIB,
        /// Cycles that a miss adds, unless the second-level TLB has the page.
        miss_latency: CYCLES => 30,
        /// Pages in a set. With 0 it is fully associative.
        ways: TLB_WAYS => 0,
    }
    /// The data TLB, which is LRU.
    dtlb: DataTlb {
        /// Pages that it holds. With 0 there is no TLB, and translation is free.
        entries: TLB_ENTRIES => 0,
        /// Bytes in a page.
        page: PAGE => 8 * KIB,
        /// Cycles that a miss adds, unless the second-level TLB has the page.
        miss_latency: CYCLES => 30,
        /// Pages in a set. With 0 it is fully associative.
        ways: TLB_WAYS => 0,
    }
    /// The second-level TLB, behind both others, which is LRU.
    l2tlb: SecondTlb {
        /// Pages that it holds. With 0 there is none.
        entries: Values::Count(0, 64 * KIB) => 0,
        /// Pages in a set. With 0 it is fully associative.
        ways: TLB_WAYS => 8,
        /// Cycles that a lookup here adds to a first-level miss.
        latency: CYCLES => 7,
    }
    /// The walk of the page table, for a page that is in no TLB.
    page_walk: PageWalk {
        /// Entries that it reads in turn through the second-level cache, after the TLB's miss_latency.
        levels: Values::Count(0, 5) => 0,
        /// Walks that may be under way. With 0, any number.
        walkers: Values::Count(0, 64) => 0,
    }
    /// Main memory, behind a split-transaction bus.
    memory: MainMemory {
        /// Cycles from a request to the start of its reply. In DRAM, that is for an open row.
        latency: CYCLES => 60,
        /// Bytes that the bus carries in a cycle. In DRAM, each channel has such a bus.
        bus_width: Values::PowerOfTwo(1, 4096) => 8,
    }
    /// Main memory as DRAM, whose banks keep their latest rows open.
    dram: DramBanks {
        /// Channels, which take the lines in turn. With 0, memory has one bus and a fixed latency.
        channels: Values::Count(0, 32) => 0,
        /// Banks in a channel.
        banks: Values::PowerOfTwo(1, 256) => 16,
        /// Bytes in a row.
        row: Values::PowerOfTwo(256, 64 * KIB) => 8 * KIB,
        /// Cycles to open a row.
        activate: EXTRA_CYCLES => 15,
        /// Cycles to close a row.
        precharge: EXTRA_CYCLES => 15,
    }
}

impl Machine {
    /// Changes the setting that `key` names, such as `l1d.size`.
    pub fn set(&mut self, key: &str, value: u64) -> Result<(), SettingError> {
        let setting = Setting::find(key)?;
        (setting.write)(self, setting.check(value)?);
        Ok(())
    }

    /// Changes a setting whose values are names, such as `l1d.policy`, or `true` and `false`.
    pub fn choose(&mut self, key: &str, name: &str) -> Result<(), SettingError> {
        let setting = Setting::find(key)?;
        (setting.write)(self, setting.check_name(name)?);
        Ok(())
    }

    /// Whether the core is the in-order one.
    pub fn is_in_order(&self) -> bool {
        self.core.kind == CoreKind::InOrder
    }

    /// A copy of the machine, with a number for each setting whose 0 stands for others.
    pub(crate) fn explicit(&self) -> Self {
        let mut machine = self.clone();
        let Self { core, queues, .. } = &mut machine;
        let fill = |setting: &mut u32, value| *setting = if *setting == 0 { value } else { *setting };
        fill(&mut core.fetch_width, core.decode_width);
        fill(&mut core.issue_width, u32::MAX);
        fill(&mut queues.fetch, core.fetch_width.max(core.decode_width));
        machine
    }

    /// The operations that the stages between fetch and decode hold. The machine must be [explicit](Self::explicit).
    pub(crate) fn front_end_capacity(&self) -> u32 {
        self.queues.fetch + self.core.front_end_depth * self.core.fetch_width
    }

    /// Tells whether every setting is within its limits, and fits with the others.
    pub fn validate(&self) -> Result<(), SettingError> {
        for setting in Setting::all() {
            if let Value::Number(number) = setting.get(self) {
                setting.check(number)?;
            }
        }
        let Self { l1i, l1d, l2, l3, itlb, dtlb, l2tlb, tage, indirect, .. } = self;
        let caches = [
            ("l1i", l1i.size, l1i.ways, l1i.line),
            ("l1d", l1d.size, l1d.ways, l1d.line),
            ("l2", l2.size, l2.ways, l2.line),
            ("l3", l3.size, l3.ways, l3.line),
        ];
        for (cache, size, ways, line) in caches.into_iter().filter(|&(_, size, ..)| size > 0) {
            if !size.is_multiple_of(ways * line) || !(size / (ways * line)).is_power_of_two() {
                return Err(SettingError::Geometry { cache, size, ways, line });
            }
        }
        let tlbs = [
            ("itlb", itlb.entries, itlb.ways),
            ("dtlb", dtlb.entries, dtlb.ways),
            ("l2tlb", l2tlb.entries, l2tlb.ways),
        ];
        for (tlb, entries, ways) in tlbs.into_iter().filter(|&(_, entries, ways)| entries > 0 && ways > 0) {
            if !entries.is_multiple_of(ways) || !(entries / ways).is_power_of_two() {
                return Err(SettingError::TlbGeometry { tlb, entries, ways });
            }
        }
        if self.is_in_order() {
            return self.validate_in_order();
        }
        let bounded = [
            ("l1i.line", l1i.line, "l2.line", l2.line),
            ("l1d.line", l1d.line, "l2.line", l2.line),
            ("l2.line", l2.line, "l3.line", if l3.size > 0 { l3.line } else { l2.line }),
            ("indirect.min_history", indirect.min_history, "indirect.max_history", indirect.max_history),
            ("tage.min_history", tage.min_history, "tage.max_history", tage.max_history),
        ];
        for (key, value, other, limit) in bounded {
            if value > limit {
                return Err(SettingError::Exceeds { key, value, other, limit });
            }
        }
        Ok(())
    }

    fn validate_in_order(&self) -> Result<(), SettingError> {
        let Self { l1i, l1d, .. } = self;
        let is_known = |policy| matches!(policy, Policy::Lru | Policy::Fifo | Policy::Random);
        let (policies, most) = ("lru, fifo or random", "at most 128");
        let demands = [
            ("l1i.policy", is_known(l1i.policy), policies),
            ("l1d.policy", is_known(l1d.policy), policies),
            ("l1i.line", l1i.line <= MAX_BLOCKING, most),
            ("l1d.line", l1d.line <= MAX_BLOCKING, most),
            ("l1i.ways", l1i.ways <= MAX_BLOCKING, most),
            ("l1d.ways", l1d.ways <= MAX_BLOCKING, most),
        ];
        demands
            .into_iter()
            .find(|&(_, is_met, _)| !is_met)
            .map_or(Ok(()), |(key, _, demand)| Err(SettingError::InOrder { key, demand }))
    }
}
