//! From lines to bytes, with each branch in the shortest form that reaches.

use resparc_runtime::Address;

use super::line::{ENTRY, Fault, Kind, Label, Line, ONWARD, Target};
use super::read::Pool;
use crate::backend::compiler::print;
use crate::dump::listing::{Format, Listing};
use crate::region::exits::SideExitId;
use crate::region::intrinsic::Entrance;
use crate::region::stubs::{KEY_SIZE, Stub};

/// The largest alignment of a constant.
const POOL_ALIGNMENT: usize = 16;

/// The code of a region: its guest address, its checked entry, the rest of its instructions, and its constants.
pub(crate) struct Assembled {
    pub bytes: Vec<u8>,
    /// The offset of the direct entry.
    pub entry: u32,
    /// The offset of the entry by which one template goes on to the next.
    pub onward: u32,
    /// The jumps and calls that leave the region, each with the offset of its end.
    pub relocations: Vec<(u32, Relocation)>,
    /// The offset of each instruction that can fault, in order, with its landing.
    pub faults: Vec<(u32, Landing)>,
    /// The offsets at which the notes of a dump begin.
    pub notes: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Relocation {
    Stub(Stub),
    /// An entry of a block's region, or this offset while there is none.
    Known(Address, Entrance, u32),
    /// The checked entry of a block's region.
    Checked(Address),
}

/// What happens after a fault.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Landing {
    /// The region is left at once, since memory holds the state of this side exit.
    SideExit(SideExitId),
    /// The region goes on at this offset, and stores the state first.
    Pad(u32),
}

pub(super) fn assemble(entry: Address, lines: &[Line], pool: Pool<'_>) -> Assembled {
    let layout = Layout::new(lines);
    // Each constant keeps its alignment.
    let pool_start = layout.end + pool.start.wrapping_sub(layout.end) % POOL_ALIGNMENT;
    let mut code = Assembled {
        bytes: Vec::with_capacity(pool_start + pool.bytes.len()),
        entry: layout.offset(ENTRY),
        onward: layout.offset(ONWARD),
        relocations: Vec::new(),
        faults: Vec::new(),
        notes: Vec::new(),
    };
    code.bytes.extend(entry.0.to_le_bytes());
    for (line, &size) in lines.iter().zip(&layout.sizes) {
        let start = code.bytes.len();
        let end = start + usize::from(size);
        if size > 0 && code.notes.last().map_or(0, |&(_, note)| note) != line.note {
            code.notes.push((start as u32, line.note));
        }
        match line.kind {
            Kind::Label(_) | Kind::Intrinsic(_) => {}
            Kind::Plain(bytes) => code.bytes.extend(&*bytes),
            Kind::Faulting(bytes, fault) => {
                code.bytes.extend(&*bytes);
                let landing = match fault {
                    Fault::SideExit(side_exit) => Landing::SideExit(side_exit),
                    Fault::Pad(label) => Landing::Pad(layout.offset(label)),
                };
                code.faults.push((start as u32, landing));
            }
            Kind::Pooled { bytes, field, constant } => {
                code.bytes.extend(&*bytes);
                let distance = (pool_start + constant as usize - pool.start - end) as u32;
                code.bytes[start + usize::from(field)..][..4].copy_from_slice(&distance.to_le_bytes());
            }
            Kind::Branch(condition, Target::Label(label)) if size == SHORT => {
                let opcode = condition.map_or(0xeb, |condition| 0x70 | condition.0);
                code.bytes.extend([opcode, layout.distance(end, label) as u8]);
            }
            Kind::Branch(Some(condition), target) => code.far(&[0x0f, 0x80 | condition.0], target, &layout),
            Kind::Branch(None, target) => code.far(&[0xe9], target, &layout),
            Kind::Call(target) => code.far(&[0xe8], target, &layout),
        }
    }
    code.bytes.resize(pool_start, 0);
    code.bytes.extend(pool.bytes);
    code
}

impl Assembled {
    /// Prints the code, if it has a `listing` that asks for host code.
    pub fn dump(&self, listing: Option<&Listing>) {
        let Some(listing) = listing.filter(|listing| listing.format == Format::Asm) else { return };
        let note_at =
            |offset| self.notes.iter().rfind(|&&(start, _)| start as usize <= offset).map_or(0, |&(_, note)| note);
        let target_of = |offset| {
            Some(match self.relocations.iter().find(|&&(end, _)| end as usize == offset)?.1 {
                Relocation::Stub(stub) => format!("<{stub:?}>"),
                Relocation::Known(pc, ..) => format!("<region at {pc}>"),
                Relocation::Checked(pc) => format!("<region at {pc}, checked>"),
            })
        };
        print(&listing.with_assembly(&self.bytes, KEY_SIZE as usize, note_at, target_of));
    }

    /// Adds a jump or a call with a displacement of four bytes.
    fn far(&mut self, opcode: &[u8], target: Target, layout: &Layout) {
        self.bytes.extend(opcode);
        let end = self.bytes.len() + 4;
        let relocation = match target {
            Target::Label(label) => return self.bytes.extend(layout.distance(end, label).to_le_bytes()),
            Target::Stub(stub) => Relocation::Stub(stub),
            Target::Known(pc, entrance, unlinked) => Relocation::Known(pc, entrance, layout.offset(unlinked)),
            Target::Checked(pc) => Relocation::Checked(pc),
        };
        self.bytes.resize(end, 0);
        self.relocations.push((end as u32, relocation));
    }
}

/// The size of a branch with a displacement of one byte.
const SHORT: u8 = 2;

/// Where everything lies.
struct Layout {
    /// The size of each line.
    sizes: Vec<u8>,
    /// The offset of each label.
    offsets: Vec<u32>,
    end: usize,
}

impl Layout {
    /// Starts with every branch in its far form, and shortens those that then reach. That only brings labels closer.
    fn new(lines: &[Line]) -> Self {
        let size = |line: &Line| match line.kind {
            Kind::Label(_) => 0,
            Kind::Plain(bytes) | Kind::Faulting(bytes, _) | Kind::Pooled { bytes, .. } => bytes.len() as u8,
            Kind::Branch(Some(_), _) => 6,
            Kind::Branch(None, _) | Kind::Call(_) => 5,
            Kind::Intrinsic(_) => unreachable!("intrinsics have been expanded"),
        };
        let labels =
            lines.iter().filter_map(|line| if let Kind::Label(label) = line.kind { Some(label.0) } else { None });
        let offsets = vec![0; labels.max().unwrap_or(0) as usize + 1];
        let mut layout = Self { sizes: lines.iter().map(size).collect(), offsets, end: 0 };
        layout.place(lines);
        layout.shorten(lines);
        layout.place(lines);
        layout
    }

    fn place(&mut self, lines: &[Line]) {
        self.end = KEY_SIZE as usize;
        for (line, &size) in lines.iter().zip(&self.sizes) {
            if let Kind::Label(label) = line.kind {
                self.offsets[label.0 as usize] = self.end as u32;
            }
            self.end += usize::from(size);
        }
    }

    fn shorten(&mut self, lines: &[Line]) {
        let mut end = KEY_SIZE as usize;
        for (index, line) in lines.iter().enumerate() {
            end += usize::from(self.sizes[index]);
            if let Kind::Branch(_, Target::Label(label)) = line.kind
                && i8::try_from(self.distance(end, label)).is_ok()
            {
                self.sizes[index] = SHORT;
            }
        }
    }

    fn offset(&self, label: Label) -> u32 {
        self.offsets[label.0 as usize]
    }

    fn distance(&self, from: usize, label: Label) -> i32 {
        self.offset(label) as i32 - from as i32
    }
}
