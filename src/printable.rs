//! Text from a guest's files, made safe for a terminal or for a format with one entry a line.

/// Replaces control characters by their escapes.
pub fn printable(text: &str) -> String {
    text.chars().fold(String::new(), |mut safe, character| {
        if character.is_control() {
            safe.extend(character.escape_default())
        } else {
            safe.push(character)
        }
        safe
    })
}
