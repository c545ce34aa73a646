//! The calls that are under way in each thread.
//!
//! A return usually ends the latest call. One that does not, such as that of `longjmp` or of an exception, ends every
//! call that was made with the stack pointer at or below its own.

use resparc_runtime::cpu::{Cpu, Register, Spot};
use resparc_runtime::linux::Process;
use resparc_runtime::{Address, Resumption};
use rustc_hash::FxHashMap;

use super::counts::{Counts, Token};
use super::{Contexts, Exit, NodeId, Routines, Turn};

const SHORTCUTS: usize = 1 << 13;
/// The depth at which the older half of a thread's calls is forgotten. Only calls that never return get so deep.
const MAX_DEPTH: usize = 1 << 20;

pub(super) struct Stacks {
    pub contexts: Contexts,
    thread: i32,
    running: Stack,
    waiting: FxHashMap<i32, Stack>,
    /// A cache of [`Contexts::enter`].
    shortcuts: Box<[Shortcut; SHORTCUTS]>,
}

struct Stack {
    node: NodeId,
    frames: Vec<Frame>,
}

#[derive(Clone, Copy)]
struct Frame {
    /// Where the thread goes on when this ends. It may also be an instruction further: past the word that follows the call
    /// of a 32-bit function that returns a structure, or past one that a handler skips.
    sequel: Spot,
    caller: NodeId,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Call,
    /// A signal has interrupted the caller.
    Interruption,
    /// Its handler runs, and will return to code that ends the interruption.
    Handler,
}

#[derive(Clone, Copy)]
struct Shortcut {
    /// The node and the token. No crossing has 0.
    key: u64,
    target: Address,
    site: Address,
    to: NodeId,
    /// Past the last edge if it is no call.
    edge: u32,
}

impl Stacks {
    pub fn new() -> Self {
        let shortcuts = vec![Shortcut::NONE; SHORTCUTS].try_into().unwrap_or_else(|_| unreachable!());
        Self { contexts: Contexts::new(), thread: 0, running: Stack::NEW, waiting: FxHashMap::default(), shortcuts }
    }

    #[inline(always)]
    pub fn spend(&mut self, instructions: u64) {
        self.contexts[self.running.node].instructions += instructions;
    }

    /// Follows an exit that has led to `spot`.
    #[inline(always)]
    pub fn cross(&mut self, token: Token, spot: Spot, counts: &Counts, routines: &mut Routines) {
        if token.turn() == Turn::Return {
            return match self.running.frames.pop_if(|frame| frame.ends_at(spot) && frame.kind == Kind::Call) {
                Some(frame) => self.running.node = frame.caller,
                None => self.unwind(spot, routines),
            };
        }
        let (caller, key) = (self.running.node, u64::from(self.running.node.0) << 32 | u64::from(token.0));
        let place = ((key ^ spot.pc.0 << 14).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SHORTCUTS.ilog2())) as usize;
        if (self.shortcuts[place].key, self.shortcuts[place].target) != (key, spot.pc) {
            self.shortcuts[place] = Shortcut { key, ..self.find_way(token, spot.pc, counts, routines) };
        }
        let Shortcut { site, to, edge, .. } = self.shortcuts[place];
        if let Some((_, edge)) = self.contexts.edges.get_index_mut(edge as usize) {
            edge.calls += 1;
        }
        self.running.node = to;
        if token.turn() == Turn::Call {
            self.running.push(Frame { sequel: Spot { pc: site + 8, ..spot }, caller, kind: Kind::Call });
        }
    }

    /// Follows what the kernel has done. After a mere pause that is nothing.
    pub fn resume(&mut self, cpu: &Cpu, Resumption { thread, interrupted }: Resumption, routines: &mut Routines) {
        if thread != self.thread {
            let next = self.waiting.remove(&thread).unwrap_or(Stack::NEW);
            self.waiting
                .insert(std::mem::replace(&mut self.thread, thread), std::mem::replace(&mut self.running, next));
        }
        let spot = interrupted.unwrap_or(cpu.spot());
        let routine = self.contexts[self.running.node].origin.map(|origin| origin.callee.routine);
        if routine != Some(routines.at(spot.pc))
            || self.running.frames.last().is_some_and(|frame| frame.kind == Kind::Interruption && frame.ends_at(spot))
        {
            self.unwind(spot, routines);
        }
        if interrupted.is_some() {
            self.enter_handler(cpu, spot, routines);
        }
    }

    /// Forgets every call, since the program is about to run unseen.
    pub fn abandon(&mut self) {
        self.running = Stack::NEW;
        self.waiting.clear();
    }

    pub fn forget_routines(&mut self) {
        self.shortcuts.fill(Shortcut::NONE);
    }

    pub fn forget_ended_threads(&mut self, process: &Process) {
        if self.waiting.len() > 2 * process.threads().count() {
            self.waiting.retain(|&waiting, _| process.threads().any(|thread| thread == waiting));
        }
    }

    #[cold]
    fn find_way(&mut self, token: Token, target: Address, counts: &Counts, routines: &mut Routines) -> Shortcut {
        let &Exit { turn, links, site, .. } = counts.describe(token);
        let turn = if links { Turn::Call } else { turn };
        let (to, edge) = self.contexts.enter(turn, (self.running.node, site), target, routines);
        Shortcut { key: 0, target, site, to, edge: edge.map_or(u32::MAX, |edge| edge as u32) }
    }

    #[cold]
    fn unwind(&mut self, spot: Spot, routines: &mut Routines) {
        let Stack { node, frames } = &mut self.running;
        // A handler's own stack may lie anywhere, so the latest frame is tried first, and the search starts at the oldest.
        let kept = if frames.last().is_some_and(|frame| frame.ends_at(spot)) {
            frames.len() - 1
        } else {
            let live = frames.iter().take_while(|frame| frame.sequel.stack > spot.stack).count();
            live + frames[live..].iter().rposition(|frame| frame.ends_at(spot)).unwrap_or(0)
        };
        let (caller, sequel) = frames.get(kept).map_or((*node, None), |frame| (frame.caller, Some(frame.sequel)));
        // The 64-bit `longjmp` comes back into `setjmp`, a leaf that has the stack pointer of its caller.
        let leaf_site = sequel.filter(|sequel| sequel.stack == spot.stack).map(|sequel| sequel.pc - 8);
        *node = self.contexts.land(caller, spot.pc, leaf_site, routines);
        frames.truncate(kept);
    }

    /// A handler counts as called from the first instruction of the function that was interrupted.
    fn enter_handler(&mut self, cpu: &Cpu, interrupted: Spot, routines: &mut Routines) {
        let (caller, link) = (self.running.node, cpu.width.address(cpu.registers[Register::LINK].wrapping_add(8)));
        self.running.push(Frame { sequel: interrupted, caller, kind: Kind::Interruption });
        self.running.push(Frame { sequel: Spot { pc: link, ..cpu.spot() }, caller, kind: Kind::Handler });
        let site = self.contexts[caller].origin.map_or(interrupted.pc, |origin| origin.callee.entry);
        self.running.node = self.contexts.call((caller, site), cpu.pc, routines);
    }
}

impl Stack {
    const NEW: Self = Self { node: NodeId::ROOT, frames: Vec::new() };

    #[inline(always)]
    fn push(&mut self, frame: Frame) {
        if self.frames.len() == MAX_DEPTH {
            self.frames.drain(..MAX_DEPTH / 2);
        }
        self.frames.push(frame);
    }
}

impl Frame {
    #[inline(always)]
    fn ends_at(&self, spot: Spot) -> bool {
        spot.stack == self.sequel.stack && spot.pc - self.sequel.pc <= 4
    }
}

impl Shortcut {
    const NONE: Self = Self { key: 0, target: Address(0), site: Address(0), to: NodeId::ROOT, edge: 0 };
}
