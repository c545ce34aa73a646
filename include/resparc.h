/* Marks the part of a program that `resparc time --markers` measures.
 *
 *     RESPARC_START();
 *     work();
 *     RESPARC_STOP();
 *
 * Each marker is one `sethi` to %g0, which is a no-op on every SPARC processor and emulator. For other processors it is
 * no instruction at all. The compiler moves no access to memory across it. Pairs may repeat and nest.
 *
 * This file serves C, C++ and preprocessed assembly.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef RESPARC_H
#define RESPARC_H

#if defined(__ASSEMBLER__)
#define RESPARC_MARK_(number) sethi number, %g0
#elif defined(__sparc__)
#define RESPARC_MARK_(number) __asm__ __volatile__("sethi " #number ", %%g0" : : : "memory")
#else
#define RESPARC_MARK_(number) ((void)0)
#endif

#define RESPARC_START() RESPARC_MARK_(0x3e5a01)
#define RESPARC_STOP() RESPARC_MARK_(0x3e5a02)

#endif
