//! Errors and warnings, collected so that one run shows them all.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

/// More than this many would only bury the first.
const MAX_DIAGNOSTICS: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: Arc<str>,
    /// From 1; 0 stands for the whole file.
    pub line: u64,
    /// From 1; 0 stands for the whole line.
    pub column: u64,
}

impl Place {
    pub fn file(name: &str) -> Self {
        Self { file: name.into(), line: 0, column: 0 }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        let mut known = [self.line, self.column].into_iter().take_while(|number| *number > 0);
        known.try_for_each(|number| write!(f, ":{number}"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub place: Place,
    pub message: String,
    /// Empty if there is none.
    pub help: String,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        write!(f, "{severity}: {}", printable(&format!("{}: {}", self.place, self.message)))?;
        if !self.help.is_empty() {
            write!(f, "\n  help: {}", printable(&self.help))?;
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
pub struct Report {
    diagnostics: RefCell<Vec<Diagnostic>>,
    errors: std::cell::Cell<usize>,
}

impl Report {
    /// Returns `None`, so that a reader can end with it.
    pub fn error<T>(
        &self,
        place: &Place,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Option<T> {
        self.errors.set(self.errors.get() + 1);
        self.add(Severity::Error, place, message.into(), help.into());
        None
    }

    pub fn warn(&self, place: &Place, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Warning, place, message.into(), help.into());
    }

    fn add(&self, severity: Severity, place: &Place, message: String, help: String) {
        let diagnostic = Diagnostic { severity, place: place.clone(), message, help };
        let mut diagnostics = self.diagnostics.borrow_mut();
        let alike = diagnostics.iter().filter(|other| other.severity == severity).count();
        // A map that serves several batteries is checked once for each.
        if alike < MAX_DIAGNOSTICS && !diagnostics.contains(&diagnostic) {
            diagnostics.push(diagnostic);
        }
    }

    pub fn error_count(&self) -> usize {
        self.errors.get()
    }

    /// Whether further errors would be dropped, so that costly advice can be skipped.
    pub fn is_full(&self) -> bool {
        self.error_count() >= MAX_DIAGNOSTICS
    }

    /// By file in the order of reading, then by line.
    pub fn into_diagnostics(self) -> Vec<Diagnostic> {
        let mut diagnostics = self.diagnostics.into_inner();
        let files: Vec<_> = diagnostics.iter().map(|one| one.place.file.clone()).collect();
        diagnostics.sort_by_key(|one| {
            (files.iter().position(|file| *file == one.place.file), one.place.line)
        });
        diagnostics
    }
}

/// "did you mean …?", or the choices if none is close and they are few.
pub fn suggestion<S: AsRef<str>>(typed: &str, known: impl IntoIterator<Item = S>) -> String {
    let known: Vec<S> = known.into_iter().collect();
    let typed: String = typed.to_lowercase().chars().take(100).collect();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        (strsim::jaro_winkler(&typed, &name)
            + strsim::normalized_damerau_levenshtein(&typed, &name))
            / 2.0
    };
    let scored = known.iter().rev().map(|name| (likeness(name.as_ref()), name.as_ref()));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, name)) if score >= 0.62 => format!("did you mean {name:?}?"),
        Some(_) if known.len() <= 24 => {
            format!("use one of: {}", known.iter().map(S::as_ref).collect::<Vec<_>>().join(", "))
        }
        _ => String::new(),
    }
}

/// The text with control characters escaped, so that it cannot drive a terminal or forge a line.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() {
            true => safe.extend(character.escape_default()),
            false => safe.push(character),
        }
    }
    safe
}
