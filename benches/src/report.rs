//! Each round's figures, and the table of their medians.

use std::fmt;

#[derive(Clone, Copy)]
pub(crate) enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// A figure for orientation.
    None,
}

#[derive(Default)]
pub(crate) struct Report(Vec<(String, Target, Vec<f64>)>);

impl Report {
    /// Adds one round's figure to the row of that name.
    pub(crate) fn add(&mut self, name: impl Into<String>, target: Target, figure: f64) {
        let name = name.into();
        match self.0.iter_mut().find(|(known, ..)| *known == name) {
            Some((.., figures)) => figures.push(figure),
            None => self.0.push((name, target, vec![figure])),
        }
    }

    pub(crate) fn note(&mut self, name: impl Into<String>, figure: f64) {
        self.add(name, Target::None, figure);
    }
}

pub(crate) fn quantile(figures: &[f64], share: f64) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    let at = (sorted.len().saturating_sub(1) as f64 * share).round() as usize;
    sorted.get(at).copied().unwrap_or(f64::NAN)
}

fn rounded(figure: f64) -> String {
    let decimals = [100.0, 10.0].iter().filter(|limit| figure < **limit).count();
    format!("{figure:.decimals$}")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut notes = String::from("\n| For orientation | Median | Range |\n|---|--:|--:|\n");
        writeln!(f, "| Measure | Median | Range | Target | |\n|---|--:|--:|--:|---|")?;
        for (name, target, figures) in &self.0 {
            let [lowest, median, highest] = [0.0, 0.5, 1.0].map(|share| quantile(figures, share));
            let row = format!(
                "| {name} | {} | {}–{} |",
                rounded(median),
                rounded(lowest),
                rounded(highest)
            );
            let verdict = |met| if met { "met" } else { "**missed**" };
            match *target {
                Target::AtLeast(bound) => {
                    writeln!(f, "{row} ≥ {bound} | {} |", verdict(median >= bound))?
                }
                Target::AtMost(bound) => {
                    writeln!(f, "{row} ≤ {bound} | {} |", verdict(median <= bound))?
                }
                Target::None => notes += &format!("{row}\n"),
            }
        }
        f.write_str(&notes)
    }
}
