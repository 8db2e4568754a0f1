//! Users' names and cells as words: how they are matched, and how messages show them.

/// A user's text, cut short enough for a message.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    format!("\"{shown}{}\"", if text.chars().nth(60).is_some() { "..." } else { "" })
}

/// Some of a user's texts, for a message.
pub(crate) fn listed<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_SHOWN: usize = 20;
    let mut texts = texts.into_iter();
    let shown = texts.by_ref().take(MAX_SHOWN).map(quoted).collect::<Vec<_>>().join(", ");
    match texts.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// A name's words in lower case. `GMTIntervalEnd`, `gmt_interval_end` and `GMT interval (end)` have the same three.
pub(crate) fn words(name: &str) -> Vec<String> {
    let letters: Vec<char> = name.chars().collect();
    let mut spaced = String::new();
    for (index, letter) in letters.iter().enumerate() {
        let after_lower = index > 0 && letters[index - 1].is_lowercase();
        let before_lower = letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && (after_lower || before_lower) {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphabetic() { *letter } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// Whether a name contains one of the space-separated words of `vocabulary`.
pub(crate) fn has_word(name: &str, vocabulary: &str) -> bool {
    words(name).iter().any(|word| is_among(word, vocabulary))
}

pub(crate) fn is_among(word: &str, vocabulary: &str) -> bool {
    vocabulary.split(' ').any(|known| known == word)
}

/// A name without the spaces, underscores and letter case that matching forgives.
pub(crate) fn folded(name: &str) -> String {
    name.chars().filter(|letter| !is_blank(*letter) && *letter != '_').flat_map(char::to_lowercase).collect()
}

pub(crate) fn trimmed(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => text,
        _ => text.trim_matches(is_blank),
    }
}

fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
}
