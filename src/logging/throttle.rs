//! Logs a repeating line once, and then only how often it came: a flash disk must not fill.

use std::collections::HashMap;
use std::time::{Duration, Instant};

const FIRST_REPORT: Duration = Duration::from_secs(60);
const SLOWEST_REPORT: Duration = Duration::from_secs(3600);
/// A line that has not come for this long is news again.
const FORGET_AFTER: Duration = Duration::from_secs(600);
/// Different lines from one place in the code; enough for every unit to say the same.
const MAX_LINES: usize = 300;
/// With their outlines; enough for each command to every unit.
const MAX_WITH_OUTLINES: usize = 2000;
const OVERFLOW: &str = "lines like those before, too many kinds to list";
/// An event is logged this many times in a row, and then once a minute.
const EVENT_BURST: u32 = 30;
const EVENT_COST: Duration = Duration::from_secs(60);

struct Repeats {
    held: u64,
    last: Instant,
    report_at: Instant,
    period: Duration,
    /// When the events logged so far are paid for.
    paid_at: Instant,
}

#[derive(Default)]
pub(super) struct Throttle(HashMap<&'static str, HashMap<String, Repeats>>);

impl Throttle {
    /// Once there are too many lines, one with an `outline` counts as a repeat of that. So ever new
    /// setpoints cannot keep a `wake` out of the log.
    pub(super) fn admits(
        &mut self,
        site: &'static str,
        line: String,
        outline: Option<String>,
        is_event: bool,
        now: Instant,
    ) -> bool {
        let lines = self.0.entry(site).or_default();
        let (line, room) = match outline {
            Some(outline) if lines.len() >= MAX_LINES && !lines.contains_key(&line) => {
                (outline, MAX_WITH_OUTLINES)
            }
            _ => (line, MAX_LINES),
        };
        let known = lines.contains_key(&line);
        let overflows = !known && lines.len() >= room;
        let fresh = Repeats {
            held: 0,
            last: now,
            report_at: now + FIRST_REPORT,
            period: FIRST_REPORT,
            paid_at: now,
        };
        let repeats =
            lines.entry(if overflows { OVERFLOW.to_owned() } else { line }).or_insert(fresh);
        repeats.last = now;
        let admitted = !overflows
            && (!known
                || is_event && repeats.paid_at + EVENT_COST <= now + EVENT_BURST * EVENT_COST);
        match admitted {
            true => repeats.paid_at = repeats.paid_at.max(now) + EVENT_COST,
            false => repeats.held += 1,
        }
        admitted
    }

    pub(super) fn take_repeats(&mut self, now: Instant, all: bool) -> Vec<(String, u64)> {
        let mut due = Vec::new();
        for lines in self.0.values_mut() {
            lines.retain(|line, repeats| {
                let is_over = now >= repeats.last + FORGET_AFTER;
                if repeats.held > 0 && (all || is_over || now >= repeats.report_at) {
                    due.push((line.clone(), std::mem::take(&mut repeats.held)));
                    repeats.period = (repeats.period * 2).min(SLOWEST_REPORT);
                    repeats.report_at = now + repeats.period;
                }
                !is_over
            });
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lines logged, and occurrences accounted for, in a day of one occurrence a second.
    fn a_day_of(line: impl Fn(u64) -> String, is_event: bool) -> (usize, u64) {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let (mut lines, mut counted) = (0, 0);
        for second in 0..86_400 {
            let now = start + Duration::from_secs(second);
            let mut logged = Vec::from_iter(
                throttle.admits("site", line(second), None, is_event, now).then_some(1),
            );
            if second % 60 == 59 {
                logged.extend(
                    throttle
                        .take_repeats(now, second == 86_399)
                        .into_iter()
                        .map(|(_, times)| times),
                );
            }
            lines += logged.len();
            counted += logged.iter().sum::<u64>();
        }
        (lines, counted)
    }

    #[test]
    fn a_repeating_fault_logs_once_and_then_hourly_counts() {
        let (lines, counted) = a_day_of(|_| "cable out".to_owned(), false);
        assert!((24..35).contains(&lines), "{lines}");
        assert_eq!(counted, 86_400);
    }

    #[test]
    fn a_cyclic_command_logs_about_once_a_minute() {
        let (lines, counted) = a_day_of(|_| "wake".to_owned(), true);
        assert!((1440..1520).contains(&lines), "{lines}");
        assert_eq!(counted, 86_400);
    }

    #[test]
    fn ever_new_setpoints_are_bounded_and_leave_room_for_a_command() {
        let (mut throttle, now) = (Throttle::default(), Instant::now());
        let mut write = |line: String, outline: &str| {
            throttle.admits("site", line, Some(outline.to_owned()), true, now)
        };
        let logged = (0..5000).filter(|watts| write(format!("heater={watts}"), "heater=#"));
        assert_eq!(logged.count(), 330);
        assert!((0..30).all(|_| write("wake".to_owned(), "wake")));
    }

    #[test]
    fn ever_new_lines_are_bounded_too() {
        let (lines, counted) = a_day_of(|second| format!("client {second}"), false);
        assert!(lines <= 144 * (MAX_LINES + 10), "{lines}");
        assert_eq!(counted, 86_400);
    }
}
