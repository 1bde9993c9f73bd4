//! The station, as a program calls it.

use std::sync::mpsc;

use shinglecast::station::{self, Address, Event, ReceiveJob, SendJob};

use crate::place::*;

#[test]
fn a_program_follows_a_watched_file_and_stops_both_jobs() {
    let (place, link) = (Place::new(), Address::parse(loopback("127.0.0.1").unwrap()).unwrap());
    let mut send = SendJob::new(place.path("new"), link.clone());
    (send.watch, send.settle) = (true, std::time::Duration::from_millis(50));
    let mut receive = ReceiveJob::new(place.path("old"), link);
    (receive.follow, receive.spool, receive.timeout) =
        (true, Some(place.path("spool")), Some(DEADLINE));
    let (stop, (tell, told)) = (receive.stop.clone(), mpsc::channel());
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| station::send(&send, |_| {}));
        let received = station::receive(&receive, move |event| {
            if let Event::Applied(applied) = event {
                tell.send(applied.version.digest).unwrap();
                stop.request();
            }
        });
        send.stop.request();
        assert_eq!([received, sender.join().unwrap()], [Ok(()), Ok(())]);
    });
    assert_eq!(told.try_iter().collect::<Vec<_>>(), [shinglecast::Digest::of(&place.read("new"))]);
    assert!(place.same("old", "new"));
}

#[test]
fn every_long_step_of_a_receiver_tells_its_progress_and_its_end() {
    let place = Place::new();
    // The versions have one size, so the old one must be hashed.
    place.write("old", vec![7; 33 << 20]);
    place.write("new", vec![8; 33 << 20]);
    place.ok("shinglecast send new --format 2 --to s");
    let (tell, told) = mpsc::channel();
    let job = ReceiveJob::new(place.path("old"), Address::Path(place.path("s")));
    let observe = move |event: Event<'_>| match event {
        Event::Working { task, done: 1.., .. } => tell.send((task.to_owned(), true)).unwrap(),
        Event::Worked(task) => tell.send((task.to_owned(), false)).unwrap(),
        _ => {}
    };
    station::receive(&job, observe).unwrap();
    let events: Vec<_> = told.try_iter().collect();
    for word in ["reading", "writing"] {
        let states: Vec<bool> =
            events.iter().filter(|(task, _)| task.starts_with(word)).map(|event| event.1).collect();
        assert_eq!((states.first(), states.last()), (Some(&true), Some(&false)), "{word}");
    }
}

#[test]
fn a_program_brings_its_own_link() {
    let place = Place::new();
    place.ok("mkdir site; mv new site");
    let mut sender =
        station::prepare(&SendJob::new(place.path("site"), Address::default()), |_| {}).unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    let sending = std::thread::spawn(move || shinglecast::io::send(&mut sender, writer, None));
    let job = ReceiveJob::new(place.path("copy"), Address::default());
    station::receive_through(&job, reader, |_| {}).unwrap();
    assert!(sending.join().unwrap().is_ok() && place.same("copy/new", "site/new"));
}
