//! The host code of each intrinsic, and of a region's checked entry.

use resparc_runtime::Address;

use super::Outline;
use super::line::{Bytes, Condition, ENTRY, Fault, Kind, Label, Line, Target};
use crate::region::exits::SideExitId;
use crate::region::intrinsic::{Departure, Destination, Intrinsic};
use crate::region::scratch::ScratchWord;
use crate::region::stubs::{JUMP_CACHE_MASK, Stub};

/// The lines of a region, with no intrinsic left.
pub(super) fn expand(lines: Vec<Line>, outline: &Outline<'_>, free_label: Label) -> Vec<Line> {
    let mut expander =
        Expander { main: Vec::with_capacity(lines.len() * 5 / 4), pads: Vec::new(), free_label, note: 0 };
    expander.checked_entry(outline.entry);
    let mut rest = lines.into_iter();
    while let Some(line) = rest.next() {
        expander.note = line.note;
        let Kind::Intrinsic(intrinsic) = line.kind else {
            expander.main.push(line);
            continue;
        };
        match intrinsic {
            Intrinsic::Charge(amount) => expander.charge(amount),
            Intrinsic::TestBudget(amount) => {
                let branch = expander.take_over_branch(&mut rest);
                expander.charge(amount);
                expander.push(Kind::Branch(Some(branch.condition), Target::Label(branch.target)));
            }
            Intrinsic::TestAddress(mask) => expander.test_address(mask, &mut rest),
            Intrinsic::Catch => expander.catch(&mut rest),
            Intrinsic::ReadFloatStatus => {
                expander.plain(&[&[0x0f, 0xae, 0x9d], &ScratchWord::Result.displacement().to_le_bytes()]); // stmxcsr [rbp + RESULT]
            }
            Intrinsic::WriteFloatStatus => {
                expander.plain(&[&[0x0f, 0xae, 0x95], &ScratchWord::Result.displacement().to_le_bytes()]); // ldmxcsr [rbp + RESULT]
            }
            Intrinsic::CallOut { side_exit, may_have_floats } => {
                expander.plain(&[&[0x68], &side_exit.0.to_le_bytes()]); // push SIDE_EXIT
                let stub =
                    if may_have_floats && outline.uses_floats { Stub::CallOutKeepingFloats } else { Stub::CallOut };
                expander.push(Kind::Call(Target::Stub(stub)));
            }
            Intrinsic::Call(stub) => expander.push(Kind::Call(Target::Stub(stub))),
            Intrinsic::Exit(side_exit) => expander.main.extend(exit(side_exit).map(|kind| Line { kind, ..line })),
            Intrinsic::Depart(departure) => expander.depart(departure),
        }
    }
    expander.main.append(&mut expander.pads);
    expander.main
}

/// The test and the branch that stand for those of an intrinsic.
struct StandIn {
    /// The index of the line where the test was.
    position: usize,
    /// The register that was tested.
    register: u8,
    /// [`Condition::LESS`] if the intrinsic's own target is `target`, rather than the next line.
    condition: Condition,
    target: Label,
}

struct Expander {
    main: Vec<Line>,
    /// The code that goes after all other.
    pads: Vec<Line>,
    free_label: Label,
    note: u32,
}

impl Expander {
    fn checked_entry(&mut self, entry: Address) {
        if let Ok(short) = i32::try_from(entry.0) {
            self.plain(&[&[0x48, 0x81, 0xfa], &short.to_le_bytes()]); // cmp rdx, ENTRY
        } else {
            self.plain(&[&[0x48, 0xb8], &entry.0.to_le_bytes()]); // mov rax, ENTRY
            self.plain(&[&[0x48, 0x39, 0xc2]]); // cmp rdx, rax
        }
        self.push(Kind::Branch(Some(Condition::NOT_EQUAL), Target::Stub(Stub::Resolve)));
        self.push(Kind::Label(ENTRY));
    }

    /// Adds to the budget, and sets the flags by the sum.
    fn charge(&mut self, amount: i32) {
        if amount == 0 {
            self.plain(&[&[0x4d, 0x85, 0xff]]); // test r15, r15
        } else {
            self.plain(&[&[0x49, 0x81, 0xc7], &amount.to_le_bytes()]); // add r15, AMOUNT
        }
    }

    /// Reads up to the next branch, which tests whether some register is negative, and drops both the test and the branch. Keeps the
    /// moves that the register allocator has put on the way.
    fn take_over_branch(&mut self, rest: &mut impl Iterator<Item = Line>) -> StandIn {
        let mut test = None;
        for line in rest {
            match (line.kind, test) {
                (Kind::Plain(bytes), None) if let [rex, 0x85, mode @ 0xc0..=0xff] = *bytes => {
                    test = Some((self.main.len(), (rex & 1) << 3 | mode & 7));
                }
                (Kind::Plain(_) | Kind::Pooled { .. }, _) => self.main.push(line),
                (Kind::Branch(Some(condition), Target::Label(target)), Some((position, register))) => {
                    return StandIn { position, register, condition, target };
                }
                _ => break,
            }
        }
        unreachable!("a test and a branch follow the intrinsic");
    }

    fn test_address(&mut self, mask: ScratchWord, rest: &mut impl Iterator<Item = Line>) {
        let StandIn { position, register, condition, target } = self.take_over_branch(rest);
        self.with_word(&[0x48 | register >> 3 << 2, 0x85, 0x45 | (register & 7) << 3], mask); // test [rbp + MASK], REGISTER
        self.main[position..].rotate_right(1);
        let condition = if condition == Condition::LESS { Condition::NOT_EQUAL } else { Condition::EQUAL };
        self.push(Kind::Branch(Some(condition), Target::Label(target)));
    }

    /// Takes away the branch that stands for a fault of the latest access, and has that fault land at its target.
    ///
    /// An access that faults changes nothing. So after the moves that follow the access, every value is where the target expects it.
    fn catch(&mut self, rest: &mut impl Iterator<Item = Line>) {
        let access = self.main.iter().rposition(|line| !matches!(line.kind, Kind::Plain(_) | Kind::Pooled { .. }));
        let access = access.expect("the entry's label comes first");
        let StandIn { condition, target, .. } = self.take_over_branch(rest);
        let between = self.main[access + 1..].to_vec();
        let mut landing = target;
        if condition != Condition::LESS {
            landing = self.label();
            self.push(Kind::Branch(None, Target::Label(target)));
            self.push(Kind::Label(landing));
        }
        if !between.is_empty() {
            let onward = Kind::Branch(None, Target::Label(landing));
            landing = self.pad(between.iter().map(|line| line.kind).chain([onward]));
        }
        let Kind::Faulting(_, fault) = &mut self.main[access].kind else {
            unreachable!("an access precedes the intrinsic")
        };
        *fault = Fault::Pad(landing);
    }

    fn depart(&mut self, Departure { charge, destination, callers }: Departure) {
        self.charge(charge);
        let (stopping, known) = match destination {
            Destination::Known(pc, entrance, side_exit) => {
                let pad = self.pad(exit(side_exit));
                (Target::Label(pad), Some(Target::Known(pc, entrance, pad)))
            }
            Destination::Computed | Destination::Return => (Target::Stub(Stub::Leave), None),
        };
        if let Some(known) = known.filter(|_| callers.is_empty()) {
            self.push(Kind::Branch(Some(Condition::NO_SIGN), known));
            return self.push(Kind::Branch(None, stopping));
        }
        self.push(Kind::Branch(Some(Condition::SIGN), stopping));
        if callers.is_empty() && matches!(destination, Destination::Return) {
            return self.plain(&[&[0xc3]]); // ret
        }
        if callers.is_empty() {
            self.read_jump_cache();
            return self.plain(&[&[0xff, 0xe0]]); // jmp rax
        }
        self.with_word(&[0x48, 0x3b, 0x65], ScratchWord::StackLimit); // cmp rsp, [rbp + LIMIT]
        self.push(Kind::Branch(Some(Condition::BELOW), stopping));
        if let Some(known) = known {
            self.push(Kind::Call(known));
        } else {
            self.read_jump_cache();
            self.plain(&[&[0xff, 0xd0]]); // call rax
        }
        // Each return comes back here, and goes on to where the guest's is expected to lead. That region checks.
        for (index, caller) in callers.iter().enumerate() {
            let target = Target::Checked(caller);
            self.push(if index + 1 < callers.len() { Kind::Call(target) } else { Kind::Branch(None, target) });
        }
    }

    /// Puts in `rax` the checked entry that the jump cache has for the target in `rdx`.
    fn read_jump_cache(&mut self) {
        self.plain(&[&[0x89, 0xd0]]); // mov eax, edx
        self.plain(&[&[0x25], &JUMP_CACHE_MASK.to_le_bytes()]); // and eax, MASK
        self.with_word(&[0x48, 0x03, 0x45], ScratchWord::JumpCache); // add rax, [rbp + CACHE]
        self.plain(&[&[0x8b, 0x00]]); // mov eax, [rax]
        self.with_word(&[0x48, 0x03, 0x45], ScratchWord::CodeBase); // add rax, [rbp + BASE]
    }

    fn with_word(&mut self, head: &[u8], word: ScratchWord) {
        let displacement = i8::try_from(word.displacement()).expect("the word is among the first");
        self.plain(&[head, &displacement.to_le_bytes()]);
    }

    fn pad(&mut self, code: impl IntoIterator<Item = Kind>) -> Label {
        let label = self.label();
        self.pads.extend([Kind::Label(label)].into_iter().chain(code).map(|kind| Line { kind, note: self.note }));
        label
    }

    fn label(&mut self) -> Label {
        self.free_label.0 += 1;
        Label(self.free_label.0 - 1)
    }

    fn plain(&mut self, parts: &[&[u8]]) {
        self.push(Kind::Plain(Bytes::new(parts)));
    }

    fn push(&mut self, kind: Kind) {
        self.main.push(Line { kind, note: self.note });
    }
}

fn exit(side_exit: SideExitId) -> [Kind; 2] {
    let number = Bytes::new(&[&[0xb8], &side_exit.0.to_le_bytes()]); // mov eax, SIDE_EXIT
    [Kind::Plain(number), Kind::Branch(None, Target::Stub(Stub::Exit))]
}
