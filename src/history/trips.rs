//! Which frames are saved around a trip.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use can_poller::{BusStatus, Excerpt};
use codec::Field;

use super::{WriteBudget, wall_clock};

const BEFORE: Duration = Duration::from_secs(60);
const AFTER: Duration = Duration::from_secs(10);
/// Trips that follow within a file's time lengthen it, up to this much after the first.
const LONGEST: Duration = Duration::from_secs(55);
/// One cause gets this many files in a row, and as many again each day.
const FILES_PER_CAUSE: f64 = 4.0;
const DAY: Duration = Duration::from_secs(86_400);

/// A unit, and its condition or else its loss.
type Cause = (u8, Option<Field>);

/// One of a file's two parts. The first goes out at once: the trip may cut the gateway's own power.
pub(crate) struct TripFrames {
    pub(crate) file: String,
    pub(crate) excerpt: Excerpt,
    /// The wall clock's time when the gateway's was 0.
    pub(crate) epoch: Duration,
    pub(crate) is_last: bool,
}

struct OpenTrip {
    bus: Arc<BusStatus>,
    /// With a bookmark for its excerpt.
    first: TripFrames,
    began: Duration,
    ends: Duration,
}

#[derive(Default)]
pub(crate) struct Trips {
    open: Vec<OpenTrip>,
    budgets: BTreeMap<Cause, WriteBudget>,
}

impl Trips {
    /// What a bus must keep.
    pub(crate) const SPAN: Duration = BEFORE;

    /// The name of the file that will hold this trip, unless its cause has had its share.
    pub(super) fn open(
        &mut self,
        bus: &Arc<BusStatus>,
        cause: Cause,
        now: Duration,
        save: impl FnOnce(TripFrames),
    ) -> Option<String> {
        let budget =
            self.budgets.entry(cause).or_insert_with(|| WriteBudget::new(FILES_PER_CAUSE, DAY));
        let may_save = budget.take(1.0, now);
        let covers = |open: &&mut OpenTrip| {
            Arc::ptr_eq(&open.bus, bus) && now < open.ends && now + AFTER <= open.began + LONGEST
        };
        if let Some(open) = self.open.iter_mut().find(covers) {
            open.ends = if may_save { now + AFTER } else { open.ends };
            return Some(open.first.file.clone());
        } else if !may_save {
            return None;
        }
        let wall = wall_clock();
        let (file, epoch) = (file_name(wall, cause.0), wall.saturating_sub(now));
        let excerpt = bus.excerpt(now.saturating_sub(BEFORE), None);
        let first =
            TripFrames { file: file.clone(), excerpt: excerpt.bookmark(), epoch, is_last: false };
        self.open.push(OpenTrip { bus: bus.clone(), first, began: now, ends: now + AFTER });
        save(TripFrames { file: file.clone(), excerpt, epoch, is_last: false });
        Some(file)
    }

    pub(super) fn close(&mut self, now: Duration) -> Vec<TripFrames> {
        let rest = |OpenTrip { bus, first, .. }| TripFrames {
            excerpt: bus.excerpt(Duration::ZERO, Some(&first.excerpt)),
            is_last: true,
            ..first
        };
        self.open.extract_if(.., |open| now >= open.ends).map(rest).collect()
    }
}

fn file_name(wall: Duration, unit: u8) -> String {
    let time =
        jiff::Timestamp::try_from(std::time::SystemTime::UNIX_EPOCH + wall).unwrap_or_default();
    // Without a colon, so that it can be saved on any system.
    format!("{}-unit-{unit}.log", format!("{time:.3}").replace([':', '-', '.'], ""))
}
