//! Typed reading of a YAML tree. A reader that returns `None` has reported why.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::report::{Place, Report, suggestion};
use crate::yaml::{Content, Tree};

const MAX_NAME_CHARS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Node<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) file: &'a Arc<str>,
    /// What to call this value in a message.
    pub(crate) key: &'a str,
    pub(crate) report: &'a Report,
}

/// A mapping whose keys are known.
#[derive(Clone, Debug)]
pub struct Mapping<'a> {
    pub node: Node<'a>,
    values: Vec<Node<'a>>,
    /// Keys that were meant but misspelt; their absence is not a second error.
    misspelt: Vec<&'static str>,
}

impl<'a> Mapping<'a> {
    pub fn get(&self, key: &str) -> Option<Node<'a>> {
        self.values.iter().find(|value| value.key == key).copied()
    }

    pub fn require(&self, key: &str) -> Option<Node<'a>> {
        match self.get(key) {
            None if !self.misspelt.contains(&key) => self
                .node
                .error(format!("`{key}` is missing"), format!("add `{key}:` to {}", self.node.key)),
            found => found,
        }
    }

    /// The value of an optional key; `None` if it is absent or wrong.
    pub fn read<T>(&self, key: &str, reader: impl FnOnce(Node<'a>) -> Option<T>) -> Option<T> {
        self.get(key).and_then(reader)
    }

    /// The items of an optional list.
    pub fn items(&self, key: &str) -> Vec<Node<'a>> {
        self.get(key).map(Node::items).unwrap_or_default()
    }

    /// Reports each of `keys` that is present, as having no effect `where_`.
    pub fn refuse(&self, keys: &[&str], where_: &str) {
        for value in keys.iter().filter_map(|key| self.get(key)) {
            value.error::<()>(format!("`{}` has no meaning {where_}", value.key), "remove it");
        }
    }
}

impl<'a> Node<'a> {
    pub fn place(self) -> Place {
        Place { file: self.file.clone(), line: self.tree.line, column: self.tree.column }
    }

    pub fn report(self) -> &'a Report {
        self.report
    }

    pub fn error<T>(self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.report.error(&self.place(), message, help)
    }

    pub fn warn(self, message: impl Into<String>, help: impl Into<String>) {
        self.report.warn(&self.place(), message, help);
    }

    /// Reports this value as an unknown `what`, with the nearest of `known`.
    pub fn unknown<T, S: AsRef<str>>(
        self,
        what: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Option<T> {
        let typed = self.text()?;
        let help = if self.report.is_full() { String::new() } else { suggestion(typed, known) };
        self.error(format!("unknown {what} {:?}", excerpt(typed)), help)
    }

    fn child(self, tree: &'a Tree, key: &'a str) -> Self {
        Self { tree, key, ..self }
    }

    /// Whether the key stands without a value.
    pub fn is_empty(self) -> bool {
        matches!(self.tree.content, Content::Nothing)
    }

    pub fn is_mapping(self) -> bool {
        matches!(self.tree.content, Content::Pairs(_))
    }

    /// A list's items. A lone value is a list of one, and no value an empty list.
    pub fn items(self) -> Vec<Self> {
        match &self.tree.content {
            Content::Nothing => Vec::new(),
            Content::List(items) => items.iter().map(|item| self.child(item, self.key)).collect(),
            _ => vec![self],
        }
    }

    /// A mapping with keys of the user's choice.
    pub fn pairs(self) -> Option<Vec<(Self, Self)>> {
        let pairs = match &self.tree.content {
            Content::Pairs(pairs) => pairs,
            Content::Nothing => {
                return self.error(
                    format!("{} is empty", self.key),
                    "add `key: value` lines, indented under it",
                );
            }
            _ => {
                return self.error(
                    format!("{} must be made of `key: value` pairs", self.key),
                    "a colon needs a space after it",
                );
            }
        };
        let mut read: Vec<(Self, Self)> = Vec::new();
        for (key, value) in pairs {
            let key = self.child(key, "a key");
            let Some(name) = key.text() else { continue };
            // In braces, `scale: 0,1` is the pair `scale: 0` and then the key `1`.
            let is_decimals = matches!(value.content, Content::Nothing)
                && name.starts_with(|c: char| c.is_ascii_digit());
            if let Some((_, Self { tree: Tree { content: Content::Scalar(whole), .. }, .. })) =
                read.last().filter(|_| is_decimals)
                && !whole.contains('(')
            {
                key.decimal_comma::<()>(&format!("{whole},{name}"));
                continue;
            }
            read.push((key, self.child(value, name)));
        }
        Some(read)
    }

    pub fn mapping(self, keys: &[&'static str]) -> Option<Mapping<'a>> {
        let mut mapping = Mapping { node: self, values: Vec::new(), misspelt: Vec::new() };
        for (key, value) in self.pairs()? {
            if keys.contains(&value.key) {
                mapping.values.push(value);
            } else {
                key.unknown::<(), _>("key", keys);
                let advice = suggestion(value.key, keys);
                mapping
                    .misspelt
                    .extend(keys.iter().filter(|key| advice.contains(&format!("{key:?}"))));
            }
        }
        Some(mapping)
    }

    /// The top level of a file. A newer format is refused before its keys are judged.
    pub fn versioned(self, keys: &[&'static str]) -> Option<Mapping<'a>> {
        if let Some((_, version)) =
            self.pairs()?.into_iter().find(|(_, value)| value.key == "version")
        {
            let number = version.integer(1..=u32::MAX)?;
            if number > 1 {
                let message =
                    format!("version {number} is newer than this bmsgate, which reads version 1");
                return version.error(message, "upgrade bmsgate");
            }
        }
        self.mapping(keys)
    }

    pub fn text(self) -> Option<&'a str> {
        match &self.tree.content {
            Content::Scalar(text) => Some(text.trim()),
            Content::Nothing => {
                self.error(format!("{} has no value", self.key), "give it one, or remove it")
            }
            _ => self.error(
                format!("{} must be a single value", self.key),
                "if it has brackets or a colon, put it in quotes",
            ),
        }
    }

    /// Text that is safe to show on one line.
    pub fn name(self) -> Option<&'a str> {
        let name = self.text()?;
        if name.is_empty()
            || name.chars().count() > MAX_NAME_CHARS
            || name.contains(char::is_control)
        {
            let message = format!(
                "{} must be 1 to {MAX_NAME_CHARS} characters, without control characters",
                self.key
            );
            return self.error(message, "");
        }
        if name.contains(char::REPLACEMENT_CHARACTER) {
            let message = format!("{} is in an unknown code page", self.key);
            return self.error(message, "save the file as UTF-8");
        }
        Some(name)
    }

    /// One of `choices`, in any letter case.
    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let typed = self.text()?;
        match choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(typed)) {
            Some((_, value)) => Some(*value),
            None => self.unknown(self.key, choices.iter().map(|(name, _)| name)),
        }
    }

    pub fn flag(self) -> Option<bool> {
        match self.text()?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            other => self.error(
                format!("{} cannot be {:?}", self.key, excerpt(other)),
                "write true or false",
            ),
        }
    }

    pub fn number(self) -> Option<f64> {
        self.number_in(self.text()?)
    }

    fn number_in(self, text: &str) -> Option<f64> {
        let parsed = whole_number(text).map(|whole| whole as f64).or_else(|| text.parse().ok());
        match parsed.filter(|number: &f64| number.is_finite()) {
            None if text.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite) => {
                self.decimal_comma(text)
            }
            None => self.error(
                format!("{} must be a number, not {:?}", self.key, excerpt(text)),
                "write it without a unit, such as 50 or 0.1",
            ),
            number => number,
        }
    }

    fn decimal_comma<T>(self, text: &str) -> Option<T> {
        let help = format!(
            "write {} for a fraction, and no separator for thousands",
            text.replace(',', ".")
        );
        self.error(format!("{text} has a decimal comma, or a thousands separator"), help)
    }

    /// Decimal, or with `0x` hexadecimal.
    pub fn integer<T: TryFrom<i128> + PartialOrd + Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Option<T> {
        let text = self.text()?;
        // `500.000` may well mean half a million.
        let whole = match whole_number(text.strip_suffix(".0").unwrap_or(text)) {
            None if text.contains(',') => return self.decimal_comma(text),
            whole => whole,
        };
        whole
            .and_then(|whole| T::try_from(whole).ok())
            .filter(|whole| range.contains(whole))
            .or_else(|| {
                let help = format!("use a whole number from {} to {}", range.start(), range.end());
                self.error(format!("{} cannot be {}", self.key, excerpt(text)), help)
            })
    }

    pub fn duration(self, range: RangeInclusive<Duration>) -> Option<Duration> {
        let text = self.text()?;
        let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        if unit.is_empty() {
            let help = format!("write {amount}s, {amount}ms or {amount}min");
            return self.error(format!("the duration {amount} has no unit"), help);
        }
        let Some(seconds) = seconds_in(unit) else {
            let help = "write a number and ms, s, min or h";
            return self.error(format!("{:?} is not a duration", excerpt(text)), help);
        };
        let millis = (self.number_in(amount.trim())? * seconds * 1000.0).round();
        Some(Duration::from_millis(millis as u64))
            .filter(|duration| range.contains(duration))
            .or_else(|| {
                let help = format!("use {:?} to {:?}", range.start(), range.end());
                self.error(format!("{} cannot be {text}", self.key), help)
            })
    }
}

/// For a unit of time, such as `ms` or `minutes`.
pub fn seconds_in(unit: &str) -> Option<f64> {
    match unit.to_lowercase().as_str() {
        "ms" | "msec" | "millisecond" | "milliseconds" => Some(0.001),
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
        "m" | "min" | "mins" | "minute" | "minutes" => Some(60.0),
        "h" | "hour" | "hours" => Some(3600.0),
        _ => None,
    }
}

fn whole_number(text: &str) -> Option<i128> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let digits = digits.replace('_', "").to_lowercase();
    let magnitude = match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    magnitude.ok().map(|magnitude| sign * i128::from(magnitude))
}

fn excerpt(text: &str) -> String {
    text.chars().take(80).collect()
}
