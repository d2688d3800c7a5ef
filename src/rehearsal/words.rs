//! Takes a typed line apart, word by word.

use std::time::Duration;

use user_files::{seconds_in, suggestion};

const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
const QUOTES: [char; 7] = ['"', '\'', '“', '”', '„', '‘', '’'];
/// Word processors put these in place of a minus.
const DASHES: [char; 2] = ['−', '–'];

/// What is wrong with a line, and what to do.
#[derive(Debug, PartialEq)]
pub(super) struct Mistake {
    pub(super) message: String,
    pub(super) help: String,
}

pub(super) fn mistake<T>(
    message: impl Into<String>,
    help: impl Into<String>,
) -> Result<T, Mistake> {
    Err(Mistake { message: message.into(), help: help.into() })
}

pub(super) fn unknown<T>(
    what: &str,
    typed: &str,
    known: impl IntoIterator<Item: AsRef<str>>,
) -> Result<T, Mistake> {
    mistake(format!("unknown {what} {:?}", excerpt(typed)), suggestion(typed, known))
}

fn excerpt(text: &str) -> String {
    text.chars().take(80).collect()
}

#[derive(Clone)]
pub(super) struct Words<'a> {
    rest: &'a str,
    /// The form of the line, for advice.
    pub(super) usage: &'static str,
}

impl<'a> Words<'a> {
    pub(super) fn of(line: &'a str) -> Self {
        Self { rest: line.trim_start_matches('\u{FEFF}'), usage: "" }
    }

    /// `None` at the end, or at a comment.
    pub(super) fn word(&mut self) -> Option<&'a str> {
        let rest = self.rest.trim_start();
        let word;
        (word, self.rest) = rest.split_at(rest.find(ends_word).unwrap_or(rest.len()));
        Some(word).filter(|word| !word.is_empty())
    }

    pub(super) fn required(&mut self, what: &str) -> Result<&'a str, Mistake> {
        self.word().map_or_else(|| self.misused(format!("the line lacks {what}")), Ok)
    }

    /// Takes the next word only if `read` knows it.
    pub(super) fn optional<T>(&mut self, read: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let mut ahead = self.clone();
        let found = read(ahead.word()?)?;
        *self = ahead;
        Some(found)
    }

    /// Takes the next word if it is this one.
    pub(super) fn has(&mut self, word: &str) -> bool {
        self.optional(|typed| typed.eq_ignore_ascii_case(word).then_some(())).is_some()
    }

    pub(super) fn optional_duration(&mut self) -> Result<Option<Duration>, Mistake> {
        self.clone().word().map(|_| self.duration()).transpose()
    }

    /// All that is left before a comment.
    pub(super) fn rest(&mut self) -> &'a str {
        std::mem::take(&mut self.rest).split('#').next().unwrap_or_default().trim()
    }

    pub(super) fn text(&mut self) -> &'a str {
        self.rest().trim_matches(QUOTES)
    }

    pub(super) fn end(&mut self) -> Result<(), Mistake> {
        match self.rest() {
            "" => Ok(()),
            more => self.misused(format!("{:?} is too much", excerpt(more))),
        }
    }

    fn misused<T>(&self, message: String) -> Result<T, Mistake> {
        mistake(message, format!("write: {}", self.usage))
    }

    /// The place of the longest of `names` that comes next. A name may have spaces and `#` in it.
    pub(super) fn name(&mut self, names: &[&str]) -> Result<usize, Mistake> {
        let rest = self.rest.trim_start();
        let matches = names.iter().enumerate().flat_map(|(place, name)| {
            let starts = [Some(rest), rest.strip_prefix(QUOTES)].into_iter().enumerate();
            starts.filter_map(move |(quotes, text)| {
                let (typed, after) = text?.split_at_checked(name.len())?;
                let after = if quotes > 0 { after.strip_prefix(QUOTES)? } else { after };
                let is_whole = after.chars().next().is_none_or(ends_word);
                (is_whole && typed.eq_ignore_ascii_case(name)).then_some((
                    (name.len(), typed == *name),
                    place,
                    after,
                ))
            })
        });
        let Some((_, place, after)) = matches.max_by_key(|(likeness, ..)| *likeness) else {
            return unknown("battery or bank", self.required("a name")?, names);
        };
        self.rest = after;
        Ok(place)
    }

    pub(super) fn flag(&mut self) -> Result<bool, Mistake> {
        match self.required("true or false")?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            other => mistake(format!("{:?} is no flag", excerpt(other)), "write true or false"),
        }
    }

    /// It ends the line, and may have its `unit` behind it.
    pub(super) fn number(&mut self, unit: &str) -> Result<f64, Mistake> {
        let typed = self.rest();
        if typed.is_empty() {
            return self.misused("the line lacks a number".to_owned());
        }
        let help = match unit {
            "" => "write one such as 50 or -0.5".to_owned(),
            _ => format!("write it in {unit}, such as 50 or -0.5"),
        };
        let amount =
            typed.strip_suffix(unit).filter(|number| !number.ends_with(char::is_alphabetic));
        number_in(amount.unwrap_or(typed).trim_end(), help)
    }

    /// It ends the line.
    pub(super) fn duration(&mut self) -> Result<Duration, Mistake> {
        let (typed, help) = (self.rest(), "write a number and ms, s, min or h, such as 10s");
        let (amount, unit) = typed.split_at(typed.find(char::is_alphabetic).unwrap_or(typed.len()));
        let Some(seconds) = seconds_in(unit).filter(|_| !amount.is_empty()) else {
            return mistake(format!("{:?} is not a duration", excerpt(typed)), help);
        };
        match Duration::try_from_secs_f64(number_in(amount.trim_end(), help.to_owned())? * seconds)
        {
            Ok(duration) if duration <= LONGEST_WAIT => Ok(duration),
            _ => mistake(format!("a duration cannot be {}", excerpt(typed)), "use 0s to 24h"),
        }
    }
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || character == '#'
}

fn number_in(typed: &str, help: String) -> Result<f64, Mistake> {
    let plain = typed.replace(DASHES, "-");
    let hex =
        plain.to_lowercase().strip_prefix("0x").and_then(|hex| u32::from_str_radix(hex, 16).ok());
    match hex.map(f64::from).or(plain.parse().ok()).filter(|number| number.is_finite()) {
        Some(number) => Ok(number + 0.0),
        None if plain.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite) => mistake(
            format!("{} has a decimal comma, or a thousands separator", excerpt(typed)),
            "write a point for a fraction, and no separator for thousands",
        ),
        None => mistake(format!("{:?} is not a number", excerpt(typed)), help),
    }
}
