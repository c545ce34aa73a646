// resparc run --dump asm --template-after 0
// A template stores each result at once, and does not load it again for the next instruction.
    add %o1, 5, %o2
    xor %o2, 3, %o3
    retl
     nop

// check: ==== template
// check: add %o1, 5, %o2
// nextln: mov rax, qword [rsi - 0x38]
// nextln: add rax, 0x5
// nextln: mov qword [rsi - 0x30], rax
// nextln: xor %o2, 3, %o3
// not: qword
// check: xor rax, rcx
// nextln: mov qword [rsi - 0x28], rax
// check: ret
