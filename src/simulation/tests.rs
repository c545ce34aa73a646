//! The run loop and the tools on a system that is no Linux process.

use std::sync::Arc;
use std::time::Instant;

use resparc_runtime::cpu::{Cpu, Register};
use resparc_runtime::linux::{Exit, SymbolMap};
use resparc_runtime::memory::{Backing, Memory, PAGE_SIZE, Protection};
use resparc_runtime::{Address, Guest, RunLimit, System, Width};

use super::driver::Driver;
use super::engine::AnyEngine;
use crate::timing::Timer;
use crate::{Ending, Engine, Options, Region, Tiering, Timing};

/// A processor and one page, with no kernel. Its first trap ends it, with `%o0` as its status.
struct Bare {
    guest: Box<Guest>,
    symbols: Arc<SymbolMap>,
}

impl Bare {
    fn new(words: &[u32]) -> Self {
        let page = Address(PAGE_SIZE)..Address(2 * PAGE_SIZE);
        let mut memory = Memory::new(Width::Bits32, *Memory::SIZES.start()).unwrap();
        let protection = Protection::READ | Protection::WRITE | Protection::EXECUTE;
        memory.map(page.clone(), protection, Backing::Anonymous { shared: false }).unwrap();
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        memory.write(page.start, &bytes).unwrap();
        Self { guest: Guest::new(Cpu::new(Width::Bits32, 8, page.start), memory), symbols: Arc::default() }
    }
}

impl System for Bare {
    fn guest(&self) -> &Guest {
        &self.guest
    }

    fn guest_mut(&mut self) -> &mut Guest {
        &mut self.guest
    }

    fn run(&mut self, engine: &mut dyn resparc_runtime::Engine, limit: RunLimit) -> Option<Exit> {
        let trap = engine.run(&mut self.guest, limit).err();
        trap.map(|_| Exit::Status(self.guest.cpu.registers[Register::out(0)] as u8))
    }

    fn symbols(&self) -> Arc<SymbolMap> {
        self.symbols.clone()
    }
}

#[test]
fn a_system_with_no_kernel_is_timed_within_its_markers() {
    let words = [
        0x8210_2064, //    mov 100, %g1
        0x013e_5a01, // 1: RESPARC_START()
        0x9002_2002, //    add %o0, 2, %o0
        0x013e_5a02, //    RESPARC_STOP()
        0x82a0_6001, //    deccc %g1
        0x12bf_fffc, //    bne 1b
        0x0100_0000, //    nop
        0x91d0_2000, //    ta 0
    ];
    for engine in [Engine::Interpreter, Engine::Translator(Tiering::synchronous(0))] {
        let options = Options { engine, region: Some(Region::Markers), ..Options::default() };
        let mut engine =
            AnyEngine::new(engine, Timer::new(&Timing::default(), Default::default(), engine).unwrap()).unwrap();
        let mut driver = Driver::new(Bare::new(&words), Instant::now());
        let ending = driver.measure(&mut engine, &options, &mut ()).unwrap();
        let mut outcome = driver.outcome(ending, &engine, &options);
        engine.instrument().conclude(&driver, &mut outcome);

        assert_eq!(outcome.ending, Ending::Exited(200));
        assert_eq!(outcome.statistics.count("target.instructions"), Some(100));
        // Each addition is fetched, decoded and executed in a cycle each. The first also waits 74 cycles for its line.
        assert_eq!(outcome.statistics.count("target.cycles"), Some(74 + 100 * 3));
    }
}
