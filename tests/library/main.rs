//! The library as a program of one's own uses it.

mod cache_modules;
mod directories;
mod forks;
mod predictors;
mod running;
mod streams;
#[path = "../support/mod.rs"]
mod support;
