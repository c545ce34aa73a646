//! The settings of a terminal, in SPARC's three layouts and the host's.

/// One of SPARC's structures for the settings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// `termio`, with modes of 16 bits and eight control characters.
    Short,
    /// `termios`.
    Usual,
    /// `termios2`, which adds the speeds as numbers.
    WithSpeeds,
}

impl Layout {
    pub const fn size(self) -> u32 {
        match self {
            Self::Short => 18,
            Self::Usual => 36,
            Self::WithSpeeds => 44,
        }
    }
}

/// The host kernel's `termios2`.
#[derive(Default)]
#[repr(C)]
pub struct Settings {
    /// Input, output, control and local modes.
    modes: [u32; 4],
    line: u8,
    characters: [u8; 19],
    /// The bits a second of input and of output.
    speeds: [u32; 2],
}

const CONTROL: usize = 2;
const LOCAL: usize = 3;
/// The one mode bit that SPARC puts elsewhere.
const FLUSHO: u32 = 0x2000;
/// The control modes have a code for the speed of output, and this far up one for that of input.
const INPUT_SHIFT: u32 = 16;
/// The first code that SPARC and the host give different speeds, and the speeds from there on.
const FIRST_FAST: u32 = 0x1005;
const SPARC_SPEEDS: [u32; 11] =
    [76_800, 153_600, 307_200, 614_400, 921_600, 500_000, 576_000, 1_000_000, 1_152_000, 1_500_000, 2_000_000];

impl Settings {
    /// The settings as the guest sees them.
    pub fn encode(&self, layout: Layout) -> Vec<u8> {
        let mut modes = self.modes;
        modes[LOCAL] = move_bit(modes[LOCAL], libc::FLUSHO, FLUSHO);
        for (shift, speed) in [INPUT_SHIFT, 0].into_iter().zip(self.speeds) {
            let code = modes[CONTROL] >> shift & libc::CBAUD;
            if code >= FIRST_FAST || code == libc::BOTHER && layout != Layout::WithSpeeds {
                let own = (FIRST_FAST..).zip(SPARC_SPEEDS).find(|&(_, known)| known == speed);
                modes[CONTROL] ^= (code ^ own.map_or(libc::BOTHER, |(code, _)| code)) << shift;
            }
        }
        let mut characters = [0; 19];
        self.character_places().for_each(|(guest, host)| characters[guest] = self.characters[host]);
        let mut bytes: Vec<u8> = match layout {
            Layout::Short => modes.into_iter().flat_map(|mode| (mode as u16).to_be_bytes()).collect(),
            _ => modes.into_iter().flat_map(u32::to_be_bytes).collect(),
        };
        bytes.extend(
            [self.line].into_iter().chain(characters).chain(self.speeds.into_iter().flat_map(u32::to_be_bytes)),
        );
        bytes.truncate(layout.size() as usize);
        bytes
    }

    /// Takes on what the guest has set in `bytes`, which have the size of their `layout`.
    pub fn update(&mut self, bytes: &[u8], layout: Layout) {
        let (modes, rest) = bytes.split_at(if layout == Layout::Short { 8 } else { 16 });
        for (index, mode) in self.modes.iter_mut().enumerate() {
            *mode = match layout {
                Layout::Short => *mode & !0xffff | u32::from(u16::from_be_bytes(modes.as_chunks().0[index])),
                _ => u32::from_be_bytes(modes.as_chunks().0[index]),
            };
        }
        self.modes[LOCAL] = move_bit(self.modes[LOCAL], FLUSHO, libc::FLUSHO);
        self.line = rest[0];
        let count = if layout == Layout::Short { 8 } else { 17 };
        for (guest, host) in self.character_places().filter(|&(guest, _)| guest < count) {
            self.characters[host] = rest[1 + guest];
        }
        if layout == Layout::WithSpeeds {
            self.speeds = [9, 10].map(|index| u32::from_be_bytes(bytes.as_chunks().0[index]));
        }
        for (shift, speed) in [INPUT_SHIFT, 0].into_iter().zip(&mut self.speeds) {
            let code = self.modes[CONTROL] >> shift & libc::CBAUD;
            if let Some(index) = code.checked_sub(FIRST_FAST) {
                *speed = SPARC_SPEEDS[index as usize];
                self.modes[CONTROL] ^= (code ^ libc::BOTHER) << shift;
            }
        }
    }

    /// Pairs of an index among SPARC's control characters and the host's.
    fn character_places(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        use libc::*;
        // SPARC has two slots for these four, and the mode says which they hold.
        let [fourth, fifth] = if self.modes[LOCAL] & ICANON != 0 { [VEOF, VEOL] } else { [VMIN, VTIME] };
        let first = [VINTR, VQUIT, VERASE, VKILL, fourth, fifth, VEOL2, VSWTC, VSTART, VSTOP, VSUSP];
        (0..).zip(first).chain((12..).zip([VREPRINT, VDISCARD, VWERASE, VLNEXT]))
    }
}

fn move_bit(bits: u32, from: u32, to: u32) -> u32 {
    bits & !(from | to) | if bits & from != 0 { to } else { 0 }
}
