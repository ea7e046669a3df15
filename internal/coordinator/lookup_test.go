package coordinator_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

func TestEveryOldReceiptAndEpochIsFound(t *testing.T) {
	t.Parallel()
	s, ctx, random := servicetest.Start(t), servicetest.Context(t), rand.New(rand.NewPCG(1, 2))
	config := s.Enrol(group, "alice")
	alice := s.Follow(config)
	var results []publisher.Result
	var sealed [][]byte
	for range 40 {
		store(t, s, fmt.Sprint("other", random.IntN(3)), joins(1+random.IntN(5))...)
		result, err := s.Publisher.Rotate(ctx, group)
		check(t, err)
		results, sealed = append(results, result), append(sealed, sealAt(t, alice, result.Epoch))
	}

	s.Restart()
	restarted := s.Follow(config)
	for i, want := range results {
		if got, err := s.Publisher.Await(ctx, group, want.Seq); err != nil || got.Epoch != want.Epoch {
			t.Errorf("sequence %d gave %+v, %v", want.Seq, got, err)
		}
		wantOpen(t, restarted, sealed[i])
	}
}

func TestAQuestionGetsAProblemThatSaysWhy(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Enrol(group, "alice")
	s.Enrol("other", "bob")
	s.AwaitCommitted() // a publisher can hear of a commit before the coordinator does
	nc := s.Server.Connect()
	for _, tc := range []struct{ subject, question, want string }{
		{"receipt.team", `{"seq":2}`, "not_found"},
		{"receipt.team", `{"seq":1,"repeat":2}`, "not_found"},
		{"receipt.team", `{"seq":0}`, "not_found"},
		{"receipt.team", `{"seq":3}`, "behind"},
		{"receipt.team", `{"seq":-1}`, "bad_question"},
		{"status.team", `what?`, "bad_question"},
		{"status.te@m", `{}`, "bad_question"},
	} {
		reply, err := nc.RequestWithContext(servicetest.Context(t), "keygrove.ask."+tc.subject, []byte(tc.question))
		check(t, err)
		var answer ask.Answer[events.Receipt]
		check(t, json.Unmarshal(reply.Data, &answer))
		if answer.Result != nil || answer.Problem == nil || string(answer.Problem.Code) != tc.want {
			t.Errorf("%s %s got %s", tc.subject, tc.question, reply.Data)
		}
	}
}
