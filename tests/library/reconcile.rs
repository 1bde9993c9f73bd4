use fastrand::Rng;
use shinglecast::reconcile::{Decoder, Element, Encoder, Evaluation};

fn elements(rng: &mut Rng, count: usize, most_copies: usize) -> Vec<Element> {
    let mut all = Vec::new();
    while all.len() < count {
        let element = Element::new(rng.u128(..1 << 126)).unwrap();
        all.extend(vec![element; rng.usize(1..=most_copies).min(count - all.len())]);
    }
    all.sort();
    all
}

#[test]
fn any_two_more_evaluations_than_differences_are_enough_and_needed() {
    let mut rng = Rng::with_seed(1);
    for (missing, extra, copies) in
        [(0, 0, 1), (1, 0, 1), (0, 3, 3), (70, 50, 1), (900, 1100, 1), (600, 10, 200)]
    {
        let [common, missing, extra] =
            [500, missing, extra].map(|count| elements(&mut rng, count, copies));
        let (remote, own) = ([&common[..], &missing].concat(), [&extra[..], &common].concat());
        let (mut encoder, mut decoder) =
            (Encoder::new(&remote), Decoder::new(&own, remote.len() as u32));
        let mut index = rng.u64(..1 << 63);
        for _ in 0..missing.len() + extra.len() + 2 {
            assert_eq!(decoder.solve(), Ok(None));
            let far = rng.u8(..) == 0;
            index += rng.u64(1..if far { 1 << 40 } else { 4 });
            decoder.push(index, encoder.evaluation(index));
            decoder.push(index, encoder.evaluation(index));
        }
        let difference = decoder.solve().unwrap().unwrap();
        assert_eq!((difference.missing, difference.extra), (missing, extra));
    }
}

#[test]
fn a_wrong_evaluation_costs_two_more() {
    let mut rng = Rng::with_seed(2);
    let remote = elements(&mut rng, 100, 1);
    let (mut encoder, mut decoder) = (Encoder::new(&remote), Decoder::new(&remote[10..], 100));
    decoder.push(99, Evaluation::from_bytes([1; 16]).unwrap());
    (0..13).for_each(|index| decoder.push(index, encoder.evaluation(index)));
    assert_eq!(decoder.solve().unwrap().unwrap().missing, remote[..10]);
}

#[test]
fn a_wrong_size_gives_no_difference() {
    let remote = elements(&mut Rng::with_seed(3), 40, 1);
    let (mut encoder, mut decoder) = (Encoder::new(&remote), Decoder::new(&remote[5..], 43));
    (0..200).for_each(|index| decoder.push(index, encoder.evaluation(index)));
    assert!(decoder.solve().is_err());
    assert!(Element::new(1 << 126).is_err() && Evaluation::from_bytes([0xff; 16]).is_none());
}
