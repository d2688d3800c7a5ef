//! The tokio task, on a paused clock and a transport of the test's own.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Link, Opener, Port, Proof, Trouble};
use can_poller::*;
use codec::Frame;
use tokio::time::sleep;

use crate::rig::*;

#[derive(Default)]
struct World {
    present: bool,
    poisoned: bool,
    opens: u32,
    polls: u32,
    is_mute: bool,
    purges: u32,
    frames: VecDeque<Frame>,
}

struct Rack(Arc<Mutex<World>>);

impl Port for Rack {
    fn send(&mut self, sent: &Frame) -> Result<Delivery, Trouble> {
        let mut world = self.0.lock().unwrap();
        if *sent == frame(POLL) && !world.is_mute {
            world.polls += 1;
            world.frames.extend(answer(1, 1));
        }
        Ok(Delivery::Done)
    }

    fn purge(&mut self) {
        self.0.lock().unwrap().purges += 1;
    }

    fn proof(&self) -> Proof {
        Proof::Mailboxes(3)
    }
}

impl Link for Rack {
    fn poll_event(&mut self, _: &mut Context<'_>) -> Poll<Result<Event, String>> {
        let poisoned = self.0.lock().unwrap().poisoned;
        assert!(!poisoned, "the test kills the poller");
        let mut world = self.0.lock().unwrap();
        match world.present {
            true => world
                .frames
                .pop_front()
                .map_or(Poll::Pending, |frame| Poll::Ready(Ok(Event::Frame(frame)))),
            false => Poll::Ready(Err("unplugged".to_owned())),
        }
    }
}

struct Running {
    world: Arc<Mutex<World>>,
    handle: BusHandle,
    published: Arc<Published>,
    controller: Arc<Controller>,
    clock: Clock,
}

impl Running {
    fn start(present: bool, controller_timeout: Option<Duration>) -> Self {
        let world = Arc::new(Mutex::new(World { present, ..World::default() }));
        let shared = world.clone();
        let opener: Opener = Box::new(move || {
            let mut world = shared.lock().unwrap();
            world.opens += 1;
            let link = world.present.then(|| Box::new(Rack(shared.clone())) as Box<dyn Link>);
            Box::pin(std::future::ready(link.ok_or("absent".to_owned())))
        });
        let (published, controller, clock) =
            (Arc::<Published>::default(), Arc::<Controller>::default(), Clock::start());
        let settings = BusSettings { controller_timeout, ..settings("pylontech-hv", &[1]) };
        let handle = BusHandle::spawn(
            settings,
            std::slice::from_ref(&published),
            opener,
            controller.clone(),
            clock,
        );
        Self { world, handle, published, controller, clock }
    }

    fn is_live(&self) -> bool {
        self.published.load().as_ref().is_some_and(|snapshot| snapshot.is_fresh(self.clock.now()))
    }
}

#[tokio::test(start_paused = true)]
async fn an_absent_interface_is_retried_with_backoff_and_live_within_two_seconds() {
    let running = Running::start(false, None);
    for _ in 0..2 {
        running.world.lock().unwrap().opens = 0;
        sleep(ms(60_000)).await;
        assert!(
            !running.is_live() && matches!(running.handle.status().condition(), Condition::Down(_))
        );
        assert!((55..70).contains(&running.world.lock().unwrap().opens));
        running.world.lock().unwrap().present = true;
        sleep(ms(2000)).await;
        assert!(running.is_live());
        running.world.lock().unwrap().present = false;
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_poller_leaves_nothing_live_and_shows_no_progress() {
    let running = Running::start(true, None);
    sleep(ms(500)).await;
    assert!(running.is_live());
    running.world.lock().unwrap().poisoned = true;
    sleep(ms(5000)).await;
    assert!(!running.is_live() && running.handle.status().last_progress() < ms(2000));
    let (request, _outcome) = Request::explained(1, String::new(), Vec::new(), running.clock.now());
    assert_eq!(
        running.handle.commander().submit(request),
        Err(Outcome::NotSent(Trouble::LinkDown))
    );
}

#[tokio::test(start_paused = true)]
async fn polling_pauses_without_the_controller_and_resumes_with_its_next_request() {
    let running = Running::start(true, Some(ms(2500)));
    let polls = || running.world.lock().unwrap().polls;
    sleep(ms(30_300)).await;
    assert_eq!(
        (polls(), running.is_live(), running.handle.status().condition()),
        (3, false, Condition::Paused)
    );
    running.controller.made_request(running.clock.now());
    sleep(ms(60)).await;
    assert_eq!((polls(), running.is_live()), (4, true));
}

#[tokio::test(start_paused = true)]
async fn a_bus_that_begins_to_listen_takes_back_only_a_query_that_nobody_has_taken() {
    for is_mute in [false, true] {
        let running = Running::start(true, None);
        sleep(ms(2500)).await;
        running.world.lock().unwrap().is_mute = is_mute;
        sleep(ms(700)).await;
        let listening = BusSettings { mode: Mode::Listen, ..settings("pylontech-hv", &[1]) };
        running.handle.reconfigure(listening, vec![running.published.clone()]).await;
        sleep(ms(10)).await;
        assert_eq!(running.world.lock().unwrap().purges, u32::from(is_mute));
    }
}
