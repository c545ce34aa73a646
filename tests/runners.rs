//! `resparc` in place of QEMU, set up with the very text of `docs/runners.md`.

mod support;

use std::path::Path;
use std::process::Command;
use std::{env, fs, iter};

use support::{Isa, Scratch, Source, run};

/// The manual's example in `language`.
fn example(language: &str) -> &'static str {
    let (_, rest) = include_str!("../docs/runners.md").split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0
}

/// A tool that works in `project`, and finds `resparc` on its path.
fn tool(name: &str, project: &Scratch) -> Command {
    let (folder, path) = (Path::new(env!("CARGO_BIN_EXE_resparc")).parent().unwrap(), env::var_os("PATH").unwrap());
    let path = env::join_paths(iter::once(folder.into()).chain(env::split_paths(&path))).unwrap();
    let mut command = Command::new(name);
    command.current_dir(project.path()).env("PATH", path).env_remove("QEMU_LD_PREFIX");
    command
}

#[test]
fn cmake_runs_probes_and_tests() {
    const LISTS: &str = r#"
        cmake_minimum_required(VERSION 3.21)
        project(sizes C)
        try_run(size compiled ${CMAKE_BINARY_DIR} ${CMAKE_SOURCE_DIR}/size.c)
        message(STATUS "A pointer has ${size} bytes")
        add_executable(size size.c)
        enable_testing()
        add_test(NAME passes COMMAND size ${size})
        add_test(NAME fails COMMAND size 1)
    "#;
    const SIZE: &str = "#include <stdlib.h>
        int main(int argc, char **argv) { return sizeof argv - (argc > 1 ? atoi(argv[1]) : 0); }";
    for (flags, size) in [("-DCMAKE_C_FLAGS=-m32", 4), ("-DCMAKE_C_FLAGS=", 8)] {
        let project = Scratch::new();
        project.write("sparc.cmake", example("cmake"));
        project.write("CMakeLists.txt", LISTS);
        project.write("size.c", SIZE);

        let configured =
            run(tool("cmake", &project).args(["-B", "build", "--toolchain", "sparc.cmake", flags])).expect_success();
        assert!(configured.stdout.contains(&format!("A pointer has {size} bytes")), "{configured:?}");
        run(tool("cmake", &project).args(["--build", "build"])).expect_success();
        let ctest = |name| run(tool("ctest", &project).args(["--test-dir", "build", "--no-tests=error", "-R", name]));
        ctest("passes").expect_success();
        assert!(ctest("fails").stdout.contains("fails (Failed)"));
    }
}

/// Rust's library for SPARC is not at hand, so the crate is built for the host. The runner then starts a guest that
/// shows what Cargo gave it, where it would start the crate's program.
#[test]
fn cargo_passes_arguments_environment_and_status_through_its_runner() {
    const SHOW: &str = r#"#include <stdio.h>
        #include <stdlib.h>
        int main(int argc, char **argv) { printf("%s %s %s", getenv("CARGO_PKG_NAME"), argv[2], argv[3]); return 7; }"#;
    let runner = example("toml").lines().find_map(|line| line.strip_prefix("runner = ")).unwrap().trim_matches('"');
    let project = Scratch::new();
    project.write("main.rs", "fn main() {}");
    project.write(
        "Cargo.toml",
        "bin = [{ name = 'probe', path = 'main.rs' }]\n[package]\nname = 'probe'\nedition = '2024'\n[workspace]",
    );
    for isa in Isa::BOTH {
        fs::copy(Source::new("show.c", SHOW).build(isa), project.path().join("show")).unwrap();
        let setting = format!("target.'cfg(all())'.runner = '{runner} ./show'");
        let arguments = ["run", "--offline", "--target-dir", "target", "--config", &setting, "--", "--help", "a b"];
        let finished = run(tool(env!("CARGO"), &project).args(arguments));
        assert_eq!((finished.status.code(), finished.stdout.as_str()), (Some(7), "probe --help a b"), "{finished:?}");
    }
}

/// The names of the binfmt_misc rules that match `file`.
fn rules_for(file: &Path) -> Vec<&'static str> {
    fn unescape(text: &str) -> Vec<u8> {
        let escapes = text.split("\\x").skip(1).map(|part| part.split_at(2));
        escapes.flat_map(|(hex, rest)| iter::once(u8::from_str_radix(hex, 16).unwrap()).chain(rest.bytes())).collect()
    }
    let header = fs::read(file).unwrap();
    let matching = example("text").lines().filter_map(|rule| {
        let ["", name, "M", "", magic, mask, _, ""] = rule.split(':').collect::<Vec<_>>()[..] else { panic!("{rule}") };
        let (magic, mask) = (unescape(magic), unescape(mask));
        assert_eq!(magic.len(), mask.len(), "{rule}");
        iter::zip(magic, mask).zip(&header).all(|((magic, mask), byte)| (magic ^ byte) & mask == 0).then_some(name)
    });
    matching.collect()
}

#[test]
fn each_kind_of_program_matches_its_binfmt_rule_and_nothing_else_does() {
    let bare = Source::new("bare.S", ".global _start\n_start: nop");
    assert_eq!(rules_for(&bare.build(Isa::V8)), ["resparc-v8"]);
    let empty = Source::new("empty.c", "int main(void) {}");
    for (isa, rule) in [(Isa::V8Plus, "resparc-v8plus"), (Isa::V9, "resparc-v9")] {
        assert_eq!(rules_for(&empty.build(isa)), [rule]);
        assert_eq!(rules_for(&empty.clone().dynamic().flags(&["-fpie", "-pie"]).build(isa)), [rule]);
        assert!(rules_for(&empty.clone().flags(&["-c"]).build(isa)).is_empty());
    }
    assert!(rules_for(Path::new(env!("CARGO_BIN_EXE_resparc"))).is_empty());
}
