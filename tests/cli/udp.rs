//! UDP over loopback.

use std::net::UdpSocket;

use crate::place::*;

#[test]
fn a_receiver_joins_a_sender_that_nobody_was_listening_to() {
    let place = Place::new();
    // Some hosts have no IPv6.
    for url in [Some(loopback("127.0.0.1").unwrap()), loopback("::1")].into_iter().flatten() {
        let _sender =
            place.start(&format!("shinglecast send new --to {url} --packets 90000 2> log"));
        let report = place
            .json(&format!("sleep 0.3; shinglecast receive out --old old --from {url} --json"));
        assert!(place.same("out", "new") && packets_heard(&report) < 15, "{report}");
        assert!(String::from_utf8(place.read("log")).unwrap().contains("10 Mbit/s, the default"));
        assert!(
            place
                .ok(&format!("rm out; shinglecast inspect {url} --listen 0.1"))
                .stdout
                .contains("evaluations")
        );
    }
}

#[test]
fn each_packet_is_one_datagram() {
    let (place, socket) = (Place::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    // At the higher rate, they go to the kernel in bursts.
    for (rate, size, packets) in [("1Mbit", 300, 5), ("1Tbit", 300, 40), ("1Tbit", 65_000, 2)] {
        let send =
            format!("shinglecast send new --start 1 --packets {packets} --packet-size {size}");
        let url = format!("udp://{}", socket.local_addr().unwrap());
        place.ok(&format!("{send} --to s; {send} --to {url} --rate {rate}"));
        for packet in place.read("s").chunks(size) {
            let mut buffer = vec![0; 1 << 16];
            let len = socket.recv(&mut buffer).unwrap();
            assert_eq!(&buffer[..len], packet);
        }
    }
}

#[test]
fn a_timeout_says_what_was_heard() {
    let (place, url) = (Place::new(), loopback("127.0.0.1").unwrap());
    let receive = format!("shinglecast receive out --from {url} --timeout 1s");
    place.fails(&receive, 3, "timed out after 1.0 s: heard nothing at all");
    place.fails(
        "mkfifo silent; shinglecast receive out --from silent --timeout 0.2",
        3,
        "nothing at all",
    );
    place.fails("shinglecast receive out --from /dev/zero --timeout 0.2", 3, "junk");
    for (flags, words) in [("--channel other", "another channel"), ("", "too little")] {
        let _sender = place.start(&format!(
            "shinglecast send new --to {url} --rate 200kbit --packets 2000 {flags}"
        ));
        wait_until(|| place.run(&receive).stderr.contains(words));
    }
    assert!(!place.path("out").exists());
}
