package publisher_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

func Example() {
	ctx := context.Background()
	nc, keys, stop := servicetest.Example(ctx) // in your program: connect.Dial and trust.LoadSet
	defer stop()
	p, err := publisher.New(nc, publisher.Config{TrustSet: keys, Actor: "hr-sync"})
	if err != nil {
		log.Panic(err)
	}

	// Bob makes his identity himself, and hands over only its KeyID.
	bob, err := member.GenerateIdentity(member.MLKEM768X25519)
	if err != nil {
		log.Panic(err)
	}
	joined, err := p.Join(ctx, "team", "bob", bob.KeyID())
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("in from epoch", joined.Epoch)

	// With an id of your own, the call is safe to repeat after a crash.
	for range 2 {
		left, err := p.Leave(ctx, "team", "bob", publisher.WithID("ticket-4711"))
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("out from epoch", left.Epoch, "repeated:", left.Repeated)
	}

	_, err = p.Leave(ctx, "team", "bob")
	if rejection, ok := errors.AsType[*events.Rejection](err); ok {
		fmt.Println(rejection.Code)
	}
	// Output:
	// in from epoch 1
	// out from epoch 2 repeated: false
	// out from epoch 2 repeated: true
	// unknown_member
}
