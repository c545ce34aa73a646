//! A fast SPARC Linux simulator with cycle-exact out-of-order timing.
