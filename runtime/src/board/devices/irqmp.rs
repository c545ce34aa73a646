//! The IRQMP, for one processor. Bit n of each register is line n.

const LEVEL: u32 = 0x00;
const PENDING: u32 = 0x04;
const FORCE: u32 = 0x08;
const CLEAR: u32 = 0x0c;
const STATUS: u32 = 0x10;
const MASK: u32 = 0x40;
const PROCESSOR_FORCE: u32 = 0x80;

const LINES: u32 = 0xfffe;
/// The status of a controller with one processor, which runs.
const ONE_PROCESSOR: u32 = 1 << 26;

#[derive(Default)]
pub(in crate::board) struct Irqmp {
    /// The lines of the higher priority.
    level: u16,
    pending: u16,
    forced: u16,
    mask: u16,
    /// The cycle at which each line was raised.
    raised: [u64; 16],
    /// The cycle from which each line has been both raised and unmasked.
    requested: [u64; 16],
}

impl Irqmp {
    pub fn read(&self, offset: u32) -> u32 {
        match offset {
            LEVEL => self.level.into(),
            PENDING => self.pending.into(),
            FORCE | PROCESSOR_FORCE => self.forced.into(),
            STATUS => ONE_PROCESSOR,
            MASK => self.mask.into(),
            _ => 0,
        }
    }

    pub fn write(&mut self, offset: u32, value: u32, now: u64) {
        let lines = (value & LINES) as u16;
        self.change(now, |this| match offset {
            LEVEL => this.level = lines,
            PENDING => this.pending = lines,
            FORCE => this.forced = lines,
            CLEAR => this.pending &= !lines,
            MASK => this.mask = lines,
            PROCESSOR_FORCE => this.forced = (this.forced | lines) & !((value >> 16) as u16),
            _ => {}
        });
    }

    /// Whether a write would start a processor other than the first.
    pub fn starts_another_processor(offset: u32, value: u32) -> bool {
        offset == STATUS && value & LINES != 0
    }

    /// Has `lines` rise at cycle `now`.
    pub fn raise(&mut self, lines: u16, now: u64) {
        self.change(now, |this| this.pending |= lines & LINES as u16);
    }

    pub fn pending(&self) -> u16 {
        self.pending
    }

    /// The lines that the processor would hear of.
    pub fn unmasked(&self) -> u16 {
        self.mask
    }

    /// The line that wins among those that have been requested by this `cycle`.
    pub fn winner(&self, cycle: u64) -> Option<u8> {
        let due = each(self.requests()).filter(|&line| self.requested[line] <= cycle);
        due.max_by_key(|&line| (self.level >> line & 1, line)).map(|line| line as u8)
    }

    /// The cycles from which the unmasked lines have been requested.
    pub fn request_times(&self) -> impl Iterator<Item = u64> {
        each(self.requests()).map(|line| self.requested[line])
    }

    /// Learns that the processor has taken the interrupt on `line`, and returns the cycle at which that was raised.
    pub fn acknowledge(&mut self, line: u8) -> u64 {
        let source = if self.forced >> line & 1 == 1 { &mut self.forced } else { &mut self.pending };
        *source &= !(1 << line);
        self.raised[usize::from(line)]
    }

    fn requests(&self) -> u16 {
        (self.pending | self.forced) & self.mask
    }

    /// Makes a `change` at cycle `now`, and notes that time for the lines that it raises or lets through.
    fn change(&mut self, now: u64, change: impl FnOnce(&mut Self)) {
        let (raised, requested) = (self.pending | self.forced, self.requests());
        change(self);
        each((self.pending | self.forced) & !raised).for_each(|line| self.raised[line] = now);
        each(self.requests() & !requested).for_each(|line| self.requested[line] = now);
    }
}

/// The number of each of `lines`.
fn each(mut lines: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let line = (lines != 0).then(|| lines.trailing_zeros() as usize)?;
        lines &= lines - 1;
        Some(line)
    })
}
