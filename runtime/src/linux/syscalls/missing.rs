//! The calls that are not simulated, by their names.

/// The calls that libraries try, and do without if the kernel lacks them. Those from 451 on are newer than Linux 6.1.
#[rustfmt::skip]
const OPTIONAL: &[(u32, &str)] = &[
    (268, "io_setup"), (283, "keyctl"), (302, "migrate_pages"), (303, "mbind"), (304, "get_mempolicy"), (305, "set_mempolicy"),
    (307, "move_pages"), (327, "perf_event_open"), (332, "name_to_handle_at"), (340, "kern_features"), (341, "kcmp"),
    (346, "seccomp"), (349, "bpf"), (352, "userfaultfd"), (362, "pkey_mprotect"), (363, "pkey_alloc"), (364, "pkey_free"),
    (365, "rseq"), (425, "io_uring_setup"), (435, "clone3"), (440, "process_madvise"), (444, "landlock_create_ruleset"),
    (447, "memfd_secret"), (448, "process_mrelease"), (449, "futex_waitv"), (450, "set_mempolicy_home_node"),
    (451, "cachestat"), (453, "map_shadow_stack"), (454, "futex_wake"), (455, "futex_wait"), (456, "futex_requeue"),
    (457, "statmount"), (458, "listmount"), (459, "lsm_get_self_attr"), (460, "lsm_set_self_attr"), (461, "lsm_list_modules"),
    (462, "mseal"), (463, "setxattrat"), (464, "getxattrat"), (465, "listxattrat"), (466, "removexattrat"),
    (467, "open_tree_attr"), (468, "file_getattr"), (469, "file_setattr"),
];

/// All others that Linux has numbered.
#[rustfmt::skip]
const OTHERS: &[(u32, &str)] = &[
    (0, "restart_syscall"), (11, "execv"), (18, "perfctr"), (26, "ptrace"), (45, "umount2"), (48, "signal"), (51, "acct"),
    (52, "memory_ordering"), (55, "reboot"), (61, "chroot"), (76, "vhangup"), (85, "swapon"), (88, "sethostname"),
    (122, "settimeofday"), (146, "pivot_root"), (148, "pciconfig_read"), (149, "pciconfig_write"), (159, "umount"),
    (163, "setdomainname"), (164, "utrap_install"), (165, "quotactl"), (167, "mount"), (168, "ustat"), (183, "sigpending"),
    (184, "query_module"), (190, "init_module"), (192, "remap_file_pages"), (198, "sigaction"), (201, "sigsuspend"),
    (202, "oldlstat"), (203, "uselib"), (204, "readdir"), (207, "syslog"), (208, "lookup_dcookie"), (213, "swapoff"),
    (216, "sigreturn"), (219, "adjtimex"), (220, "sigprocmask"), (221, "create_module"), (222, "delete_module"),
    (223, "get_kernel_syms"), (225, "bdflush"), (226, "sysfs"), (227, "afs_syscall"), (233, "stime"), (251, "_sysctl"),
    (254, "nfsservctl"), (256, "clock_settime"), (267, "vserver"), (269, "io_destroy"), (270, "io_submit"), (271, "io_cancel"),
    (272, "io_getevents"), (281, "add_key"), (282, "request_key"), (299, "unshare"), (306, "kexec_load"), (329, "fanotify_init"),
    (330, "fanotify_mark"), (333, "open_by_handle_at"), (334, "clock_adjtime"), (337, "setns"), (338, "process_vm_readv"),
    (339, "process_vm_writev"), (342, "finit_module"), (361, "io_pgetevents"), (404, "clock_settime64"), (405, "clock_adjtime64"),
    (416, "io_pgetevents_time64"), (426, "io_uring_enter"), (427, "io_uring_register"), (428, "open_tree"), (429, "move_mount"),
    (430, "fsopen"), (431, "fsconfig"), (432, "fsmount"), (433, "fspick"), (442, "mount_setattr"), (443, "quotactl_fd"),
    (445, "landlock_add_rule"), (446, "landlock_restrict_self"),
];

/// The name of a call that is not simulated, if Linux has one with this `number`, and whether programs do without it.
pub fn describe(number: u32) -> Option<(&'static str, bool)> {
    let find = |calls: &[(u32, &'static str)]| calls.iter().find(|call| call.0 == number).map(|call| call.1);
    find(OPTIONAL).map(|name| (name, true)).or_else(|| Some((find(OTHERS)?, false)))
}
