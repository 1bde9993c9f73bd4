//! A fleet on a lossy one-way network, made of namespaces. This needs root, `ip` and `nft`:
//!
//!     cargo test --test cli -- --ignored

use std::time::Duration;

use crate::common::{edited, random};
use crate::place::*;

/// Hosts 0 to 5 on a bridge. Each of 1 to 5 loses a fifth of what comes in, and can send nothing.
struct Network<'a>(&'a Place, String);

impl<'a> Network<'a> {
    fn new(place: &'a Place, name: &str) -> Self {
        let network = Self(place, format!("shinglecast-{name}-{}", std::process::id()));
        place.ok(&format!(
            "set -e; net={}
            ip netns add $net-hub
            ip -n $net-hub link add hub type bridge mcast_snooping 0
            ip -n $net-hub link set hub up
            for i in 0 1 2 3 4 5; do
                ip netns add $net-$i
                ip -n $net-hub link add port$i type veth peer name air netns $net-$i
                ip -n $net-hub link set port$i master hub up
                ip -n $net-$i address add 10.9.0.1$i/24 broadcast + dev air
                if [ -e /proc/net/if_inet6 ]; then ip -n $net-$i address add fd09::1$i/64 dev air nodad; fi
                ip -n $net-$i link set air up
                [ $i = 0 ] || ip netns exec $net-$i nft -f - <<END
table inet diode {{
    chain incoming {{ type filter hook input priority 0; numgen random mod 100 < 20 drop; }}
    chain outgoing {{ type filter hook output priority 0; policy drop; }}
}}
END
            done",
            network.1
        ));
        network
    }

    fn on(&self, host: usize, command: &str) -> String {
        format!("ip netns exec {}-{host} {command}", self.1)
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        self.0.run(&format!("for i in hub 0 1 2 3 4 5; do ip netns delete {}-$i; done", self.1));
    }
}

#[test]
#[ignore = "needs root"]
fn five_receivers_each_hear_about_what_they_lack() {
    let place = Place::new();
    let new = random(1, 2_000_000);
    let olds = [
        edited(&new, 1, 2),
        edited(&new, 30, 3),
        edited(&new, 500, 4),
        new[..1_000_000].to_vec(),
        Vec::new(),
    ];
    place.write("new", new);
    let network = Network::new(&place, "fleet");
    let link = "udp://239.9.9.9:4000 --interface air";
    let _sender =
        place.start(&network.on(0, &format!("shinglecast send new --to {link} --packets 90000")));
    let start = |(host, old): (usize, &Vec<u8>)| {
        if !old.is_empty() {
            place.write(&format!("out{host}"), old);
        }
        let alone = place.json(&format!(
            "shinglecast send new | shinglecast receive /dev/null --json --old <(cat out{host})"
        ));
        std::thread::sleep(Duration::from_millis(150));
        (
            host,
            packets_heard(&alone),
            place.start(
                &network.on(host, &format!("shinglecast receive out{host} --from {link} --json")),
            ),
        )
    };
    let receivers: Vec<_> = (1..).zip(&olds).map(start).collect();
    for ((host, alone, receiver), most) in receivers.iter().zip([10, 30, 250, 1300, 2400]) {
        let heard = packets_heard(&receiver.json());
        assert!(place.same(&format!("out{host}"), "new"));
        assert!(heard <= (alone * 115 / 100 + 5).min(most), "host {host}: {heard} against {alone}");
    }
    let described =
        place.ok(&network.on(1, &format!("shinglecast inspect {link} --listen 2s"))).stdout;
    let loss: f64 =
        described.split("% loss").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap();
    assert!((12.0..30.0).contains(&loss), "{described}");
}

#[test]
#[ignore = "needs root"]
fn receivers_on_one_host_share_a_group_and_a_sender_outlasts_its_link() {
    let place = Place::new();
    let network = Network::new(&place, "share");
    let ipv6 = std::path::Path::new("/proc/net/if_inet6").exists().then_some("[ff12::99]");
    for (n, group) in ["239.9.9.9", "10.9.0.255"].into_iter().chain(ipv6).enumerate() {
        let link = format!("udp://{group}:4000 --interface air");
        let receive = |out| {
            place.start(
                &network.on(1, &format!("shinglecast receive {out}{n} --from {link} --json")),
            )
        };
        let receivers = ["a", "b"].map(receive);
        place.ok(&network.on(0, "ip link set air down"));
        let _sender =
            place.start(&network.on(
                0,
                &format!("shinglecast send new --to {link} --ttl 4 --packets 90000 2> log{n}"),
            ));
        wait_until(|| {
            std::fs::read_to_string(place.path(&format!("log{n}")))
                .is_ok_and(|log| log.contains("carrying on"))
        });
        place.ok(&network.on(0, "ip link set air up"));
        assert!(receivers.iter().all(|receiver| receiver.json()["way"] == "content"));
        assert!(place.same(&format!("a{n}"), "new") && place.same(&format!("b{n}"), "new"));
    }
}
