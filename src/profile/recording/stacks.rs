//! The calls that are under way in each thread.
//!
//! A return usually ends the latest call. One that does not, such as that of `longjmp` or of an exception, ends every
//! call that was made with the stack pointer at or below its own.

use resparc_runtime::cpu::{Cpu, Register, Spot};
use resparc_runtime::linux::Process;
use resparc_runtime::{Address, Resumption};
use rustc_hash::FxHashMap;

use super::counts::{Counts, Token};
use super::frames::{Frame, Frames, Kind};
use super::{Contexts, Exit, NodeId, Routines, Turn};

const SHORTCUTS: usize = 1 << 13;

pub(super) struct Stacks {
    contexts: Contexts,
    thread: i32,
    running: Stack,
    waiting: FxHashMap<i32, Stack>,
    /// A cache of [`Contexts::enter`].
    shortcuts: Box<[Shortcut; SHORTCUTS]>,
}

struct Stack {
    node: NodeId,
    frames: Frames,
}

#[derive(Clone, Copy)]
struct Shortcut {
    /// No crossing has 0.
    token: Token,
    from: NodeId,
    target: Address,
    site: Address,
    to: NodeId,
    /// Past the last edge if it is no call.
    edge: u32,
    /// The calls that the edge has yet to be told of.
    calls: u64,
}

impl Stacks {
    pub fn new() -> Self {
        let shortcuts = vec![Shortcut::NONE; SHORTCUTS].try_into().unwrap_or_else(|_| unreachable!());
        Self { contexts: Contexts::new(), thread: 0, running: Stack::new(), waiting: FxHashMap::default(), shortcuts }
    }

    #[inline(always)]
    pub fn spend(&mut self, instructions: u64) {
        self.contexts[self.running.node].instructions += instructions;
    }

    /// Follows an exit that has led to `spot`.
    #[inline(never)]
    pub fn cross(&mut self, token: Token, spot: Spot, counts: &Counts, routines: &mut Routines) {
        let Stack { node: caller, ref mut frames } = self.running;
        if token.is(Turn::Return) {
            let Some(frame) = frames.last().filter(|frame| frame.returns_to(spot)) else {
                return self.unwind(spot, routines);
            };
            self.running.node = frame.caller;
            frames.depth -= 1;
            return;
        }
        let place = Shortcut::place(caller, token, spot.pc);
        if !self.shortcuts[place].is_for(caller, token, spot.pc) {
            let shortcut = self.find_way(token, spot.pc, counts, routines);
            self.replace_shortcut(place, shortcut);
        }
        let shortcut = &mut self.shortcuts[place];
        shortcut.calls += 1;
        self.running.node = shortcut.to;
        if token.is(Turn::Call) {
            self.running.frames.push(shortcut.frame(caller, spot));
        }
    }

    /// Does [`Self::spend`] and [`Self::cross`] for each of `exits`, and returns the first for which it can only spend.
    /// It calls nothing, so its state stays in registers.
    #[inline(always)]
    pub fn cross_known(&mut self, mut exits: impl Iterator<Item = (u64, Token, Spot)>) -> Option<(Token, Spot)> {
        let (mut node, mut depth) = (self.running.node, self.running.frames.depth);
        let (nodes, frames, shortcuts) =
            (&mut self.contexts.nodes[..], &mut self.running.frames.all[..], &mut *self.shortcuts);
        let unknown = loop {
            let Some((instructions, token, spot)) = exits.next() else { break None };
            nodes[node.0 as usize].instructions += instructions;
            if token.is(Turn::Return) {
                let latest = frames.get(depth.wrapping_sub(1)).filter(|frame| frame.returns_to(spot));
                let Some(latest) = latest else { break Some((token, spot)) };
                (node, depth) = (latest.caller, depth - 1);
                continue;
            }
            let shortcut = &mut shortcuts[Shortcut::place(node, token, spot.pc)];
            let Some(room) = frames.get_mut(depth).filter(|_| shortcut.is_for(node, token, spot.pc)) else {
                break Some((token, spot));
            };
            *room = shortcut.frame(node, spot);
            shortcut.calls += 1;
            (node, depth) = (shortcut.to, depth + usize::from(token.is(Turn::Call)));
        };
        (self.running.node, self.running.frames.depth) = (node, depth);
        unknown
    }

    /// Follows what the kernel has done. After a mere pause that is nothing.
    pub fn resume(&mut self, cpu: &Cpu, Resumption { thread, interrupted }: Resumption, routines: &mut Routines) {
        if thread != self.thread {
            let next = self.waiting.remove(&thread).unwrap_or(Stack::new());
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
        self.running = Stack::new();
        self.waiting.clear();
    }

    pub fn forget_routines(&mut self) {
        (0..SHORTCUTS).for_each(|place| self.replace_shortcut(place, Shortcut::NONE));
    }

    pub fn finish(mut self) -> Contexts {
        self.forget_routines();
        self.contexts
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
        Shortcut {
            token,
            from: self.running.node,
            target,
            site,
            to,
            edge: edge.map_or(u32::MAX, |edge| edge as u32),
            calls: 0,
        }
    }

    fn replace_shortcut(&mut self, place: usize, new: Shortcut) {
        let Shortcut { edge, calls, .. } = std::mem::replace(&mut self.shortcuts[place], new);
        self.contexts.edges.get_index_mut(edge as usize).into_iter().for_each(|(_, edge)| edge.calls += calls);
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
        frames.depth = kept;
    }

    /// A handler counts as called from the first instruction of the function that was interrupted.
    fn enter_handler(&mut self, cpu: &Cpu, interrupted: Spot, routines: &mut Routines) {
        let (caller, link) = (self.running.node, cpu.width.address(cpu.registers[Register::LINK].wrapping_add(8)));
        self.running.frames.push(Frame { sequel: interrupted, caller, kind: Kind::Interruption });
        self.running.frames.push(Frame { sequel: Spot { pc: link, ..cpu.spot() }, caller, kind: Kind::Handler });
        let site = self.contexts[caller].origin.map_or(interrupted.pc, |origin| origin.callee.entry);
        self.running.node = self.contexts.call((caller, site), cpu.pc, routines);
    }
}

impl Stack {
    fn new() -> Self {
        Self { node: NodeId::ROOT, frames: Frames::default() }
    }
}

impl Shortcut {
    const NONE: Self = Self {
        token: Token(0),
        from: NodeId::ROOT,
        target: Address(0),
        site: Address(0),
        to: NodeId::ROOT,
        edge: 0,
        calls: 0,
    };

    /// The node is known last, so it stays out of the multiplication.
    #[inline(always)]
    fn place(from: NodeId, token: Token, target: Address) -> usize {
        let hash =
            (u64::from(token.0) ^ target.0 << 14).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SHORTCUTS.ilog2());
        (hash as usize + from.0 as usize) % SHORTCUTS
    }

    #[inline(always)]
    fn is_for(&self, from: NodeId, token: Token, target: Address) -> bool {
        self.token == token && self.from == from && self.target == target
    }

    /// That of a call through it.
    #[inline(always)]
    fn frame(&self, caller: NodeId, spot: Spot) -> Frame {
        Frame { sequel: Spot { pc: self.site + 8, ..spot }, caller, kind: Kind::Call }
    }
}
