// The stubs of regions. They are copied to the start of the code cache, so they refer to nothing but each other and the guest.

// The table of where each stub starts, in the order of `Stub`, and of where the last one ends.
.Ltable:
.irp stub, leave, exit, resolve, enter, call_out, call_out_keeping_floats, call_aligned, read_codes, spill32, spill64, fill32, fill64, window_done, end
    .long .L\stub - .Ltable
.endr

// Returns to Rust before the block at the guest address in rdx.
.p2align 4
.Lleave:
    mov [rbp + {pc}], rdx
    add rdx, 4
    mov [rbp + {npc}], rdx
    xor eax, eax
// Returns to Rust with the side exit in eax and the budget in rdx. The host calls that are open are simply dropped.
.Lexit:
    mov rsp, [rbp + {host_stack}]
    mov rdx, r15
.irp register, r15, r14, r13, r12, rbx, rbp
    pop \register
.endr
    ret

// Goes to the block at the guest address in rdx, after a jump or a return has come to the wrong region.
.p2align 4
.Lresolve:
    mov eax, edx
    and eax, {jump_cache_mask}
    add rax, [rbp + {jump_cache}]
    mov eax, [rax]
    add rax, [rbp + {code_base}]
    cmp rdx, [rax - {key_size}]
    jne .Lleave
    jmp rax

// Called from Rust with the guest's memory, its window, its frame, a region and a budget.
.p2align 4
.Lenter:
.irp register, rbp, rbx, r12, r13, r14, r15
    push \register
.endr
    mov rbp, rdx
    mov r15, r8
    mov [rbp + {host_stack}], rsp
    lea rax, [rsp - {stack_size}]
    mov [rbp + {stack_limit}], rax
    call rcx
    // The guest returns from a function that was called before this entry.
2:  call .Lresolve
    jmp 2b

// Calls the activation's callback for the side exit that the caller has pushed.
.macro call_out floats
.irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11, rbx
    push \register
.endr
    mov rbx, rsp
    and rsp, -16
.if \floats
    sub rsp, 256
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps [rsp + 16 * \n], xmm\n
.endr
.endif
    mov rax, [rbp + {activation}]
    mov rdi, [rax + {context}]
    lea rsi, [rbp - {frame_offset}]
    mov edx, [rbx + 88]
    call [rax + {callback}]
.if \floats
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps xmm\n, [rsp + 16 * \n]
.endr
.endif
    mov rsp, rbx
.irp register, rbx, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax
    pop \register
.endr
    ret 8
.endm

.p2align 4
.Lcall_out:
    call_out 0
.p2align 4
.Lcall_out_keeping_floats:
    call_out 1

// Calls the function in rcx, with the stack aligned as the host's convention asks.
.p2align 4
.Lcall_aligned:
    push rbp
    mov rbp, rsp
    and rsp, -16
    call rcx
    leave
    ret

// Shifts the four codes of `operation` into ecx. The host has N, Z and C in bits 7, 6 and 0 of ah.
.macro codes operation, left
    mov rax, [rbp + {cc_left}]
    \operation \left, [rbp + {cc_right}]
    lahf
    seto al
    add ah, ah
    adc ecx, ecx
    add ah, ah
    adc ecx, ecx
    shr al, 1
    adc ecx, ecx
    shr ah, 3
    adc ecx, ecx
.endm

// Derives %ccr.
.p2align 4
.Lread_codes:
    push rax
    push rcx
    xor ecx, ecx
    cmp byte ptr [rbp + {cc_derivation}], {addition}
    je 2f
    ja 3f
    codes sub, rax
    codes sub, eax
    jmp 4f
2:  codes add, rax
    codes add, eax
    jmp 4f
3:  movzx ecx, byte ptr [rbp + {cc_left}]
4:  mov [rbp + {result}], rcx
    pop rcx
    pop rax
    ret

// The orders of bytes that make a vector's registers big-endian: doublewords, words in place, and words packed in each half.
.p2align 5
.Lswapped_doublewords:
    .rept 2
    .byte 7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8
    .endr
.Lswapped_words:
    .rept 2
    .byte 3, 2, 1, 0, -1, -1, -1, -1, 11, 10, 9, 8, -1, -1, -1, -1
    .endr
.Lpacked_words:
    .rept 2
    .byte 3, 2, 1, 0, 11, 10, 9, 8, -1, -1, -1, -1, -1, -1, -1, -1
    .endr

// Points rdx to the save area of the window at the position in rax, or returns if that is out of the ordinary.
.macro save_area size
.if \size == 8
    mov rdx, [rbp + 8 * rax + {stack_pointer}]
    add rdx, {stack_bias}
    test [rbp + {doubleword_mask}], rdx
.else
    mov edx, [rbp + 8 * rax + {stack_pointer}]
    test [rbp + {word_mask}], rdx
.endif
    jnz .Lwindow_done
    add rdx, [rbp + {memory}]
.endm

// Saves the registers that a spill or a fill uses. No code holds a value in the upper half of a vector register.
.macro begin_window
    push rax
    push rdx
    sub rsp, 16
    vmovups [rsp], xmm0
.endm

// A spill or a fill first touches the last word of its area. So if it faults, it has changed nothing, and just returns.
.macro spill size
    begin_window
    cmp qword ptr [rbp + {window}], 0
    je .Lwindow_done
    mov rax, [rbp + {restore_limit}]
    save_area \size
    or dword ptr [rdx + 16 * \size - 4], 0
.irp n, 0, 4, 8, 12
    vmovdqu ymm0, [rbp + 8 * rax + {locals} + 8 * \n]
.if \size == 8
    vpshufb ymm0, ymm0, [rip + .Lswapped_doublewords]
    vmovdqu [rdx + 8 * \n], ymm0
.else
    vpshufb ymm0, ymm0, [rip + .Lpacked_words]
    vpermq ymm0, ymm0, 8
    vmovdqu [rdx + 4 * \n], xmm0
.endif
.endr
    sub qword ptr [rbp + {restore_limit}], {step}
    sub qword ptr [rbp + {save_limit}], {step}
    jmp .Lwindow_done
.endm

.macro fill size
    begin_window
    mov rax, [rbp + {restore_limit}]
    cmp rax, {top_window}
    je .Lwindow_done
    add rax, {step}
    save_area \size
    cmp dword ptr [rdx + 16 * \size - 4], 0
.irp n, 0, 4, 8, 12
.if \size == 8
    vmovdqu ymm0, [rdx + 8 * \n]
    vpshufb ymm0, ymm0, [rip + .Lswapped_doublewords]
.else
    vpmovzxdq ymm0, [rdx + 4 * \n]
    vpshufb ymm0, ymm0, [rip + .Lswapped_words]
.endif
    vmovdqu [rbp + 8 * rax + {locals} + 8 * \n], ymm0
.endr
    mov [rbp + {restore_limit}], rax
    xor edx, edx
    sub rax, [rbp + {window_span}]
    cmovb rax, rdx
    mov [rbp + {save_limit}], rax
.endm

.p2align 4
.Lspill32:
    spill 4
.p2align 4
.Lspill64:
    spill 8
.p2align 4
.Lfill32:
    fill 4
    jmp .Lwindow_done
.p2align 4
.Lfill64:
    fill 8
.Lwindow_done:
    vzeroupper
    vmovups xmm0, [rsp]
    add rsp, 16
    pop rdx
    pop rax
    ret
.Lend:

.irp name, call_out, codes, save_area, begin_window, spill, fill
    .purgem \name
.endr
