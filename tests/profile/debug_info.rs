//! The forms and places that debug information can have. A profile and a backtrace must both find it.

use std::fs;
use std::process::Command;

use crate::support::{Scratch, resparc, run};

const HOT: &str = "volatile int sink, *volatile nowhere;
__attribute__((noipa)) void churn(void) {
    for (int i = 0; i < 1000; i++)
        sink += i;
    *nowhere = 1;
}
int main(void) { churn(); return 0; }
";
const WIDTHS: [&str; 2] = ["-m32", "-m64"];
const COMPLAINT: &str = "cannot read the debug information of";

/// A folder with `hot.c` and the program `hot`.
struct Build(Scratch);

impl Build {
    fn new(width: &str, flags: &str) -> Self {
        let build = Self(Scratch::new());
        build.0.write("hot.c", HOT);
        build.tool(&format!("gcc {width} -O1 {flags} hot.c -o hot"));
        build
    }

    /// Runs a program of the cross toolchain.
    fn tool(&self, command: &str) {
        let command = format!("sparc64-linux-gnu-{command}");
        let mut words = command.split(' ');
        run(Command::new(words.next().unwrap()).args(words).current_dir(self.0.path())).expect_success();
    }

    /// Moves the debug information to `hot.debug`, and leaves the program as `objcopy` does with these `options`.
    fn split(self, options: &str) -> Self {
        self.tool("objcopy --only-keep-debug --compress-debug-sections hot hot.debug");
        self.tool(&format!("objcopy {options} hot"));
        self
    }

    fn move_debug_file(&self, to: &str) {
        let to = self.0.path().join(to);
        fs::create_dir_all(to.parent().unwrap()).unwrap();
        fs::rename(self.0.path().join("hot.debug"), to).unwrap();
    }

    fn edit_section(&self, name: &str, edit: impl FnOnce(&mut Vec<u8>)) {
        self.tool(&format!("objcopy --dump-section {name}=section hot"));
        let mut bytes = fs::read(self.0.path().join("section")).unwrap();
        edit(&mut bytes);
        self.0.write("section", bytes);
        self.tool(&format!("objcopy --update-section {name}=section hot"));
    }

    /// What `resparc` says about the program.
    fn say(&self, command: &str) -> String {
        run(resparc(command.split(' ')).arg("./hot").current_dir(self.0.path())).stderr
    }

    #[track_caller]
    fn assert_has_lines(&self, options: &str, form: &str) {
        let said = self.say(&format!("profile --annotate churn{options}"));
        let has_lines = said.contains("hot.c:4  sink += i;") && said.contains("in churn at hot.c:5");
        assert!(has_lines && !said.contains(COMPLAINT), "{form}: {said}");
    }

    #[track_caller]
    fn assert_complains(&self, cause: &str) {
        for command in ["run", "profile --max-instructions 1M"] {
            let said = self.say(command);
            let (before, after) = said.split_once("killed by SIGSEGV").unwrap_or_else(|| panic!("{said}"));
            let complaint = if command == "run" { after } else { before }.lines().find(|line| line.contains(COMPLAINT));
            assert!(complaint.is_some_and(|line| line.contains(cause)), "{said}");
        }
    }
}

#[test]
fn every_form_of_dwarf_gives_lines() {
    let forms = [
        "-gdwarf-2",
        "-gdwarf-4",
        "-gdwarf-5",
        "-g -gdwarf64",
        "-g -gsplit-dwarf",
        "-gdwarf-4 -gsplit-dwarf",
        "-g -flto",
        "-g -fuse-ld=gold",
        "-g -ffunction-sections -Wl,--gc-sections",
        "-g -gz=zlib",
        "-g -gz=zlib-gnu",
        "-g -Wl,--compress-debug-sections=zstd",
    ];
    for width in WIDTHS {
        for form in forms {
            Build::new(width, form).assert_has_lines("", form);
        }
    }
}

#[test]
fn padding_after_the_last_unit_is_ignored() {
    for (width, zeros) in WIDTHS.into_iter().zip([3, 4096]) {
        let build = Build::new(width, "-g");
        for section in [".debug_info", ".debug_aranges", ".debug_line", ".debug_abbrev"] {
            build.edit_section(section, |bytes| bytes.resize(bytes.len() + zeros, 0));
            build.assert_has_lines("", section);
        }
    }
}

#[test]
fn a_debug_link_gives_names_and_lines() {
    for (width, id) in WIDTHS.into_iter().zip(["none", "sha1"]) {
        for strip in ["--strip-debug", "--strip-all"] {
            let build = Build::new(width, &format!("-g -Wl,--build-id={id}"));
            let build = build.split(&format!("{strip} --add-gnu-debuglink=hot.debug"));
            build.assert_has_lines("", strip);
            build.move_debug_file(".debug/hot.debug");
            build.assert_has_lines(" --function churn", strip);
        }
    }
}

#[test]
fn the_system_root_is_searched_by_build_id_and_by_debug_link() {
    for width in WIDTHS {
        let build = Build::new(width, "-g -static -Wl,--build-id=0xabcdef0123").split("--strip-all");
        build.move_debug_file("root/usr/lib/debug/.build-id/ab/cdef0123.debug");
        build.assert_has_lines(" -L root", "by build id");
        assert!(!build.say("run").contains("churn"));

        let build = Build::new(width, "-g -static").split("--strip-all --add-gnu-debuglink=hot.debug");
        build.move_debug_file(&format!(
            "root/usr/lib/debug{}/hot.debug",
            build.0.path().canonicalize().unwrap().display()
        ));
        build.assert_has_lines(" -L root", "by debug link");
    }
}

#[test]
fn a_library_has_its_debug_file_in_the_root_that_it_lies_in() {
    for width in WIDTHS {
        let build = Build::new(width, "-g -shared -fPIC -Dmain=start -Wl,--build-id=0xabcdef0123").split("--strip-all");
        build.move_debug_file("root/usr/lib/debug/.build-id/ab/cdef0123.debug");
        let library = build.0.path().join("root/usr/lib/libhot.so");
        fs::rename(build.0.path().join("hot"), &library).unwrap();
        build.0.write("main.c", "int start(void); int main(void) { return start(); }");
        build.tool(&format!("gcc {width} main.c {} -o hot", library.display()));
        build.assert_has_lines("", "a library");
    }
}

#[test]
fn information_that_cannot_be_read_is_reported() {
    for (width, id) in WIDTHS.into_iter().zip(["none", "sha1"]) {
        let flags = format!("-g -Wl,--build-id={id}");
        let build = Build::new(width, &flags).split("--strip-debug --add-gnu-debuglink=hot.debug");
        build.tool(&format!("gcc {width} -O2 {flags} hot.c -o hot.debug"));
        build.assert_complains("belongs to another build");
        build.0.write("hot.debug", "text");
        build.assert_complains("is not a SPARC ELF file");
        fs::remove_file(build.0.path().join("hot.debug")).unwrap();
        assert!(!build.say("profile").contains(COMPLAINT), "a debug file that is not installed is no fault");

        for section in [".debug_info", ".debug_abbrev", ".debug_line"] {
            let build = Build::new(width, "-g");
            build.edit_section(section, |bytes| bytes.fill(0xee));
            build.assert_complains("/hot\": ");
        }
    }
}
