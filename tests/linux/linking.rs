//! Dynamic linking and the system root.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::{Isa, MODES, Scratch, Source, resparc, run};

#[test]
fn the_cross_libraries_are_found_for_lazy_binding_and_dlopen() {
    for isa in Isa::BOTH {
        let plugin = Source::file("plugin.c").dynamic().flags(&["-shared", "-fPIC"]).build(isa);
        for placement in ["-pie", "-no-pie"] {
            let program = Source::file("dynamic.c").dynamic().flags(&[placement, "-Wl,-z,lazy"]).build(isa);
            for mode in MODES {
                assert_eq!(run(resparc(mode).args([&program, &plugin])).expect_success().stdout, "ok\n");
            }
        }
    }
}

#[test]
fn a_named_root_supplies_the_loader_and_covers_other_files() {
    let text = "#include <stdio.h>\nint main() { putchar(getc(fopen(\"/etc/passwd\", \"r\"))); }";
    let source = Source::new("reader.c", text).dynamic().flags(&["-Wl,--dynamic-linker=/opt/loader"]);
    for (isa, libraries, loader) in [(Isa::V8Plus, "lib32", "lib32"), (Isa::V9, "lib", "lib64")] {
        let (root, program) = (Scratch::new(), source.build(isa));
        ["opt", "etc"].iter().for_each(|folder| fs::create_dir(root.path().join(folder)).unwrap());
        symlink(format!("/usr/sparc64-linux-gnu/{libraries}"), root.path().join(libraries)).unwrap();
        symlink(format!("/usr/sparc64-linux-gnu/{loader}/ld-linux.so.2"), root.path().join("opt/loader")).unwrap();
        root.write("etc/passwd", "@");
        assert_eq!(run(resparc(["run", "-L"]).args([root.path(), &program])).expect_success().stdout, "@");
        assert_eq!(run(resparc(["run"]).arg(&program).env("QEMU_LD_PREFIX", root.path())).expect_success().stdout, "@");
    }
}

#[test]
fn a_missing_loader_says_what_to_install_or_pass() {
    let source = Source::new("empty.c", "int main() {}").dynamic().flags(&["-Wl,--dynamic-linker=/lib/ld-absent.so"]);
    for (isa, package) in [(Isa::V8Plus, "libc6-sparc-sparc64-cross"), (Isa::V9, "libc6-sparc64-cross")] {
        let (program, empty) = (source.build(isa), Scratch::new());
        let finished = run(resparc(["run"]).arg(&program));
        assert_eq!(finished.status.code(), Some(126));
        assert!(["/lib/ld-absent.so", package, "-L"].iter().all(|part| finished.stderr.contains(part)), "{finished:?}");

        let finished = run(resparc(["run", "-L"]).args([empty.path(), &program]));
        assert_eq!(finished.status.code(), Some(126));
        assert!(finished.stderr.contains("not in the system root"), "{finished:?}");
    }
}
