//! A program that changes its directory and its umask, and replaces all its descriptors, does not disturb the run.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;

use crate::support::{Scratch, resparc, run};

const DAEMON: &str = r#"#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
int main(void) {
    if (chdir("elsewhere")) return 1;
    umask(0777), close_range(0, ~0u, 0);
    for (int i = 0; i < 30; i++) open("/dev/null", O_RDWR);
    for (volatile int i = 0; i < 100000; i++) {}
    return dlopen("libm.so.6", RTLD_NOW) ? 0 : 2;
}"#;

#[test]
fn relative_paths_of_outputs_sources_and_the_system_root_hold() {
    let links: [&[_]; 2] = [&[("lib32", "lib")], &[("lib", "lib"), ("lib64", "lib64")]];
    for (width, links) in ["-m32", "-m64"].into_iter().zip(links) {
        let scratch = Scratch::new();
        scratch.write("daemon.c", DAEMON);
        let relative = format!("-fdebug-prefix-map={}=.", scratch.path().canonicalize().unwrap().display());
        let flags = [width, "-O1", "-g", "-D_GNU_SOURCE", &relative, "daemon.c", "-o", "daemon"];
        run(Command::new("sparc64-linux-gnu-gcc").args(flags).current_dir(scratch.path())).expect_success();
        let [root, elsewhere, result] = ["root", "elsewhere", "result"].map(|name| scratch.path().join(name));
        [&root, &elsewhere].into_iter().for_each(|folder| fs::create_dir(folder).unwrap());
        for (target, name) in links {
            symlink(Path::new("/usr/sparc64-linux-gnu").join(target), root.join(name)).unwrap();
        }
        for (command, expected) in [
            ("time --stats result", "\ncycles"),
            ("time --jobs 2 --chunk 200000 --stats result", "\ncycles"),
            ("cache --html result", "misses"),
            ("trace record -o result", "instructions"),
            ("snapshot --at 1000 -o result", "instructions"),
            ("profile --annotate main --callgrind result", "daemon.c:9  for (volatile"),
        ] {
            let mut resparc = resparc(command.split(' '));
            let said =
                run(resparc.args(["-L", "root", "./daemon"]).current_dir(scratch.path())).expect_success().stderr;
            assert!(said.contains(expected), "{command}: {said}");
            let status = fs::metadata(&result).unwrap();
            assert!(status.len() > 0 && status.permissions().mode() & 0o600 == 0o600, "{command}");
            fs::remove_file(&result).unwrap();
        }
        assert_eq!(fs::read_dir(elsewhere).unwrap().count(), 0);
    }
}
