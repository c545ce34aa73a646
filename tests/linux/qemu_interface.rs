//! QEMU's options and variables, system roots with links, and scripts.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Isa, Scratch, Source, assert_refused, qemu, resparc, run};

/// A guest that prints its arguments, a variable, the release, the limit on its stack in KiB, and a random number.
fn show() -> Source {
    let text = r#"
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        #include <sys/random.h>
        #include <sys/resource.h>
        #include <sys/utsname.h>

        int main(int argc, char **argv) {
            struct utsname names;
            struct rlimit stack;
            unsigned random;
            if (getenv("MEBIBYTES")) {
                int size = atoi(getenv("MEBIBYTES")) << 20;
                for (volatile char *low = alloca(size); size > 0; size -= 4096) low[size - 1] = 1;
            }
            uname(&names), getrlimit(RLIMIT_STACK, &stack), getrandom(&random, 4, 0);
            for (int n = 0; n < argc; n++) printf("%s%s", argv[n], n + 1 < argc ? " " : "\n");
            printf("%s\n%s\n", getenv("PROBE") ?: "unset", names.release);
            printf("%ld\n%u\n", stack.rlim_cur == RLIM_INFINITY ? -1 : (long)(stack.rlim_cur >> 10), random);
        }"#;
    Source::new("show.c", text)
}

const ARGUMENTS: usize = 0;
const PROBE: usize = 1;
const RELEASE: usize = 2;
const STACK: usize = 3;
const RANDOM: usize = 4;

/// One line of what [`show`] prints under `command`.
#[track_caller]
fn shown(command: &mut Command, line: usize) -> String {
    run(command.arg(show().build(Isa::V9))).expect_success().stdout.lines().nth(line).unwrap().into()
}

#[test]
fn variables_and_options_mean_what_they_do_to_qemu() {
    type Variables = &'static [(&'static str, &'static str)];
    let cases: [(Variables, &[&str], usize, &str); 9] = [
        (&[("QEMU_SET_ENV", "OTHER=1,PROBE=2")], &[], PROBE, "2"),
        (&[("QEMU_SET_ENV", "PROBE=2")], &["-E", "PROBE=3"], PROBE, "3"),
        (&[("QEMU_SET_ENV", "PROBE=2")], &["-U", "PROBE"], PROBE, "unset"),
        (&[("PROBE", "1"), ("QEMU_UNSET_ENV", "OTHER,PROBE")], &[], PROBE, "unset"),
        (&[("QEMU_ARGV0", "name")], &[], ARGUMENTS, "name"),
        (&[("QEMU_ARGV0", "name")], &["-0", "other"], ARGUMENTS, "other"),
        (&[("QEMU_UNAME", "4.19.0")], &[], RELEASE, "4.19.0"),
        (&[("QEMU_UNAME", "4.19.0")], &["-r", "5.10.0"], RELEASE, "5.10.0"),
        (&[("QEMU_STACK_SIZE", "0x4000000"), ("MEBIBYTES", "40")], &[], PROBE, "unset"),
    ];
    for (variables, options, line, expected) in cases {
        for mut command in [resparc([""; 0]), qemu(Isa::V9)] {
            assert_eq!(shown(command.envs(variables.iter().copied()).args(options), line), expected, "{command:?}");
        }
    }
    assert_eq!(shown(resparc(["time"]).env("QEMU_UNAME", "4.19.0"), RELEASE), "4.19.0");
    assert_eq!(shown(&mut resparc(["-s", "0x100000"]), STACK), "1024");
    assert_eq!(shown(resparc(["run"]).env("QEMU_RESERVED_VA", "0xf7000000"), PROBE), "unset");
}

#[test]
fn the_processor_is_chosen_by_option_or_variable_from_a_list() {
    let text = r#"#include <stdio.h>
        #include <sys/auxv.h>
        int main(void) { printf("%d", !!(getauxval(AT_HWCAP) & HWCAP_SPARC_CBCOND)); }"#;
    let program = Source::new("capable.c", text).build(Isa::V9);
    let has_cbcond = |command: &mut Command| run(command.arg(&program)).expect_success().stdout == "1";
    assert!(has_cbcond(&mut resparc(["-cpu", "niagara4"])) && has_cbcond(resparc(["time"]).env("QEMU_CPU", "m8")));
    assert!(!has_cbcond(&mut resparc(["run"])));
    assert!(!has_cbcond(resparc(["-cpu", "TI UltraSparc II"]).env("QEMU_CPU", "m8")));
    let list = run(&mut resparc(["-cpu", "help"])).expect_success().stdout;
    assert!(list.starts_with("Processors:\n") && list.contains("  niagara4\n"), "{list}");
    assert_refused(&run(resparc(["-cpu", "pentium"]).arg(&program)), 125, "niagara4");
}

#[test]
fn a_seed_fixes_the_random_bytes() {
    let first = shown(&mut resparc(["-seed", "16"]), RANDOM);
    assert_eq!(shown(resparc(["run"]).env("QEMU_RAND_SEED", "0x10"), RANDOM), first);
    assert_eq!(shown(&mut resparc(["time", "--seed", "16"]), RANDOM), first);
    assert_ne!(shown(&mut resparc(["-seed", "17"]), RANDOM), first);
}

#[test]
fn variables_that_ask_for_output_get_it_or_a_warning() {
    let program = show().build(Isa::V9);
    let with = |name, value| run(resparc([&program]).env(name, value)).expect_success();
    assert!(with("QEMU_STRACE", "").stderr.contains(" uname("));
    assert!(with("QEMU_LOG", "strace").stderr.contains(" uname("));
    assert_eq!(with("QEMU_LOG", "in_asm").stderr, "resparc: warning: QEMU_LOG is set, but has no effect\n");
    let version = run(&mut resparc(["--version"])).stdout;
    assert_eq!(with("QEMU_VERSION", "1").stdout, version);
    assert_eq!(run(&mut resparc(["-L", "/", "-version"])).expect_success().stdout, version);
}

#[test]
fn a_bad_variable_is_named() {
    let program = show().build(Isa::V9);
    for name in ["QEMU_CPU", "QEMU_STACK_SIZE", "QEMU_RAND_SEED", "QEMU_RESERVED_VA", "QEMU_GDB", "QEMU_SET_ENV"] {
        assert_refused(&run(resparc([&program]).env(name, "much")), 125, name);
    }
}

#[test]
fn the_stack_follows_the_hosts_limit_unless_the_run_is_measured() {
    let under = |limit: &str, words: &[&str], mebibytes: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"ulimit -Ss "$0" && exec "$@""#, limit, env!("CARGO_BIN_EXE_resparc")]).args(words);
        shell.env("MEBIBYTES", mebibytes);
        shell
    };
    assert_eq!(shown(&mut under("65536", &["run"], "40"), STACK), "65536");
    assert_eq!(shown(&mut under("unlimited", &["run"], "200"), STACK), "-1");
    assert_eq!(shown(&mut under("65536", &["run", "-s", "2M"], "1"), STACK), "2048");
    assert_eq!(shown(&mut under("65536", &["time"], "1"), STACK), "8192");
    let overflowed = run(under("4096", &["run"], "6").arg(show().build(Isa::V9)));
    assert!(overflowed.stderr.contains("SIGSEGV"), "{overflowed:?}");
}

#[test]
fn a_raised_limit_makes_the_stack_grow() {
    let text = r#"
        #include "check.h"
        #include <sys/resource.h>

        static __attribute__((noipa)) int descend(int depth) {
            volatile char frame[1000] = {1};
            return depth ? descend(depth - 1) + frame[0] : 0;
        }

        int main(void) {
            CHECK(setrlimit(RLIMIT_STACK, &(struct rlimit){64 << 20, 64 << 20}) == 0 && descend(22000) == 22000);
            return passed();
        }"#;
    for isa in Isa::BOTH {
        for command in ["run", "time"] {
            run(resparc([command, "-s", "8M"]).arg(Source::new("deep.c", text).build(isa))).expect_success();
        }
    }
}

/// A system root whose loader and C library lie in `/opt/real`, with no way to them yet.
fn bare_root(scratch: &Scratch) -> PathBuf {
    let root = scratch.path().join("root");
    fs::create_dir_all(root.join("opt/real")).unwrap();
    for file in ["lib64/ld-linux.so.2", "lib/libc.so.6", "lib/libm.so.6"] {
        let file = Path::new("/usr/sparc64-linux-gnu").join(file);
        fs::copy(&file, root.join("opt/real").join(file.file_name().unwrap())).unwrap();
    }
    root
}

#[test]
fn a_link_in_the_root_leads_into_the_root() {
    let layouts: [&[(&str, &str)]; 4] = [
        &[("lib64", "/opt/real"), ("lib", "/lib64")],
        &[("lib64", "../../../opt/real"), ("lib", "opt/real")],
        &[
            ("lib64/ld-linux.so.2", "/opt/real/ld-linux.so.2"),
            ("lib/libc.so.6", "/opt/real/libc.so.6"),
            ("lib/libm.so.6", "/opt/real/libm.so.6"),
        ],
        // These lead to nothing in the root, and so to the host's files.
        &[("lib64", "/usr/sparc64-linux-gnu/lib64"), ("lib", "/usr/sparc64-linux-gnu/lib")],
    ];
    let program = show().dynamic().build(Isa::V9);
    for links in layouts {
        let scratch = Scratch::new();
        let root = bare_root(&scratch);
        for (name, target) in links {
            fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            symlink(target, root.join(name)).unwrap();
        }
        run(resparc(["-L"]).arg(&root).arg(&program)).expect_success();
    }
}

#[test]
fn links_in_the_root_are_read_as_they_are_and_followed_from_any_directory() {
    let text = r#"
        #include "check.h"
        #include <fcntl.h>
        #include <sys/stat.h>

        int main(void) {
            char target[32] = "";
            struct stat status;
            CHECK(readlink("/opt/absolute", target, 31) > 0 && !strcmp(target, "/opt/real"));
            CHECK(lstat("/opt/absolute", &status) == 0 && S_ISLNK(status.st_mode));
            CHECK(openat(open("/opt", O_RDONLY), "absolute/libc.so.6", O_RDONLY) >= 0);
            CHECK(chdir("/opt") == 0 && access("absolute/libc.so.6", R_OK) == 0);
            CHECK(readlink("/opt/own/exe", target, 31) > 0);
            FAILS(open("/opt/loop", O_RDONLY), ELOOP);
            return passed();
        }"#;
    let scratch = Scratch::new();
    let root = bare_root(&scratch);
    for (name, target) in [("absolute", "/opt/real"), ("loop", "/opt/loop"), ("own", "/proc/self")] {
        symlink(target, root.join("opt").join(name)).unwrap();
    }
    run(resparc(["-L"]).arg(&root).arg(Source::new("links.c", text).build(Isa::V9))).expect_success();
}

#[test]
fn a_script_runs_in_its_sparc_interpreter() {
    let scratch = Scratch::new();
    let root = bare_root(&scratch);
    fs::copy(show().build(Isa::V8Plus), root.join("opt/real/show")).unwrap();
    symlink("/opt/real/show", root.join("opt/show")).unwrap();
    for (name, line) in [("inner", "#!/opt/show -a -b\n"), ("outer", "#! ./inner\n"), ("endless", "#!./endless")] {
        fs::set_permissions(scratch.write(name, line), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let start = |words: &[&str]| run(resparc(words).current_dir(scratch.path()));
    for command in ["run", "time"] {
        let finished = start(&[command, "-L", "root", "./outer", "last"]).expect_success();
        assert_eq!(finished.stdout.lines().next(), Some("/opt/show -a -b ./inner ./outer last"));
    }
    assert_refused(&start(&["./inner"]), 126, r#""/opt/show": no such file"#);
    assert_refused(&start(&["./endless"]), 126, "more than four deep");
}
