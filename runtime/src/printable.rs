//! Text from a guest or its files, made safe for a terminal or for a format with one entry a line.

use std::fmt;
use std::io::{self, Write};

/// Replaces control codes, and characters that [steer the display](steers_display), by their escapes.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || steers_display(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Whether a character beyond the control codes changes the direction of text, or breaks its line.
pub fn steers_display(character: char) -> bool {
    matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Prints a line in one piece, since other processes may be printing too.
pub(crate) fn say(line: fmt::Arguments<'_>) {
    // If standard error is gone, there is nobody left to tell.
    _ = io::stderr().write_all((printable(&line.to_string()) + "\n").as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The twelve characters with Unicode's property `Bidi_Control`, and the two separators.
    #[test]
    fn direction_controls_are_escaped_and_scripts_are_kept() {
        let codes = [0x61c, 0x200e, 0x200f, 0x202a, 0x202b, 0x202c, 0x202d, 0x202e, 0x2066, 0x2067, 0x2068, 0x2069];
        for code in codes.into_iter().chain([0x2028, 0x2029, 0x1b, 0x9b]) {
            let character = char::from_u32(code).unwrap();
            assert_eq!(printable(&format!("a{character}b")), format!("a\\u{{{code:x}}}b"));
        }
        assert_eq!(printable("größe<שלום, नमस्ते>"), "größe<שלום, नमस्ते>");
    }
}
