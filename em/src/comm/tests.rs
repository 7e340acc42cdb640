//! The collectives, flat and in two levels.

use std::sync::Mutex;

use super::{exchange::Exchange, *};
use crate::{ErrorKind, RankContext, lock, router::NOWHERE, testing::on_ranks};

#[test]
fn collectives_agree_on_any_number_of_ranks_in_any_order() {
    for size in [3, 16, 23] {
        in_process(size, |comm| {
            comm.renumber((0..size).map(|rank| (rank * 7 + 2) % size).collect());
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

/// The owner that makes `send_numbers` fail.
const FAIL: u32 = u32::MAX;

/// Each worker sends the numbers below `count`, and the rank returns those that it got.
fn send_numbers(
    ctx: &RankContext,
    count: u64,
    owner: impl Fn(u64) -> u32 + Sync,
) -> Result<Vec<u64>> {
    let got = Mutex::new(Vec::new());
    ctx.route(|worker| {
        let mut exchange = Exchange::open(worker, 2)?.unwrap();
        let receive = &mut |records: &[u64]| {
            assert!(records.chunks(2).all(|record| record[1] == !record[0]));
            lock(&got).extend(records.iter().step_by(2));
            Ok(())
        };
        for number in 0..count {
            if owner(number) == FAIL {
                return Err(Error::new(ErrorKind::Io, "the disk is full"));
            }
            exchange.send(
                &[number, !number],
                &[owner(number)],
                NOWHERE,
                worker.ranks as u32,
                receive,
            )?;
        }
        exchange.finish(receive)
    })?;
    let mut got = got.into_inner().unwrap();
    got.sort_unstable();
    Ok(got)
}

#[test]
fn relays_deliver_any_skew_within_their_buffers() {
    const RANKS: u64 = 19;
    let owners: [fn(u64) -> u32; 3] =
        [|number| (number % RANKS) as u32, |_| 5, |number| (number / 300) as u32];
    on_ranks(RANKS as usize, 96 << 10, 0, |ctx| {
        for owner in owners {
            let mine = (0..900).filter(|&number| owner(number) as usize == ctx.comm.rank().index());
            let expected: Vec<_> = mine.flat_map(|number| [number; 2 * RANKS as usize]).collect();
            assert_eq!(send_numbers(ctx, 900, owner).unwrap(), expected);
        }
        let fails = ctx.comm.rank().index() == 7;
        let result = send_numbers(ctx, 900, |number| if fails && number == 500 { FAIL } else { 1 });
        assert!(ctx.comm.agree(result).unwrap_err().to_string().ends_with("the disk is full"));
    });
}

#[test]
fn two_levels_make_messages_few_and_large() {
    on_ranks(100, 4 << 20, 0, |ctx| {
        send_numbers(ctx, 20_000, |number| (number % 100) as u32).unwrap();
        // A flat exchange of these outboxes would average under 250 bytes.
        let sent = ctx.comm.sent();
        assert!(sent.bytes / sent.messages > 1000, "{sent:?}");
    });
}
