package member_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

func Example() {
	ctx := context.Background()
	nc, keys, stop := servicetest.Example(ctx) // in your program: connect.Dial and trust.LoadSet
	defer stop()
	p := must(publisher.New(nc, publisher.Config{TrustSet: keys}))
	join := func(name string) *member.Member {
		identity := must(member.GenerateIdentity(member.MLKEM768X25519))
		must(p.Join(ctx, "team", name, identity.KeyID()))
		return must(member.Follow(ctx, nc, member.Config{Group: "team", Name: name, Identity: identity, TrustSet: keys}))
	}
	alice, bob, carol := join("alice"), join("bob"), join("carol")
	defer alice.Close()
	defer bob.Close()
	defer carol.Close()

	// Once Alice has the leave's epoch, Bob can read nothing that she seals.
	left := must(p.Leave(ctx, "team", "bob"))
	if err := alice.Await(ctx, left.Epoch); err != nil {
		log.Panic(err)
	}
	sealed := must(alice.Seal(ctx, []byte("hello"), []byte("invoice 7")))

	fmt.Printf("carol reads %s\n", must(carol.Open(ctx, sealed, []byte("invoice 7"))))
	if _, err := bob.Open(ctx, sealed, []byte("invoice 7")); errors.Is(err, member.ErrNotMember) {
		fmt.Println("bob is out")
	}
	// Output:
	// carol reads hello
	// bob is out
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
