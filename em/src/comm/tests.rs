//! The collectives, flat and in two levels.

use super::*;
use crate::{Error, ErrorKind, Result};

#[test]
fn collectives_agree_on_any_number_of_ranks_in_any_order() {
    for size in [3, 16, 23] {
        in_process(size, |comm| {
            comm.renumber(&Vec::from_iter((0..size).map(|rank| (rank * 7 + 2) % size)));
            let message =
                |from: usize, to: usize| vec![(from * 100 + to) as u64; (from * to + from) % 4];
            let each = |make: &dyn Fn(usize) -> Vec<u64>| (0..size).map(make).collect::<Vec<_>>();
            let me = comm.rank().index();
            assert!(comm.all_gather_word(me as u64).unwrap().into_iter().eq(0..size as u64));
            assert_eq!(
                comm.all_to_all(&each(&|to| message(me, to))).unwrap(),
                each(&|from| message(from, me))
            );
            let part = |from: usize, to: usize| vec![from as u64, to as u64];
            let mut parts = vec![0; 2 * size];
            comm.all_to_all_into(&each(&|to| part(me, to)).concat(), &mut parts).unwrap();
            assert_eq!(parts, each(&|from| part(from, me)).concat());
            assert_eq!(comm.all_gather(&message(me, 2)).unwrap(), each(&|from| message(from, 2)));
            assert!(comm.all_gather_record(me as u64).unwrap().into_iter().eq(0..size as u64));
            assert_eq!(comm.broadcast(&[me as u64, 9]).unwrap(), [0, 9]);
            assert_eq!(comm.first_value((me > 0).then_some(me)).unwrap(), Some(1));
            assert_eq!(comm.first_value(None::<usize>).unwrap(), None);
            let failure = Error::new(ErrorKind::Io, "the disk is full");
            let error = if me == 2 { comm.agree(Err(failure)) } else { comm.sum(1) }.unwrap_err();
            assert!(error.to_string().starts_with("rank 2") && error.kind() == ErrorKind::Io);
        });
    }
}

#[test]
fn ranks_in_different_collectives_get_an_error() {
    let others: [fn(&Comm) -> Result<()>; 5] = [
        |comm| comm.sum(1).map(drop),
        |comm| comm.max(1).map(drop),
        |comm| comm.barrier(),
        |comm| comm.all_gather(&[7]).map(drop),
        |comm| comm.all_to_all(&vec![vec![7]; comm.size()]).map(drop),
    ];
    for size in [3, 17] {
        for other in others {
            in_process(size, |comm| {
                let result =
                    if comm.rank().index() == 2 { other(comm) } else { comm.sum(1).map(drop) };
                let error = comm.agree(result).unwrap_err();
                assert!(error.to_string().contains("ranks 0 and 2 have entered"), "{error}");
                assert_eq!(comm.sum(1).unwrap(), size as u64, "they are in step again");
            });
        }
    }
}
