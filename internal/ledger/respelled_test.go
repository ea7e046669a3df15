package ledger_test

import (
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

// The first release could hash a subject with U+FFFD in place of each invalid byte.
func TestARespelledSubjectVerifiesAndThenCannotChange(t *testing.T) {
	for _, rules := range []uint64{1, 2} {
		l := ledgertest.New(t, 1)
		l.Rules = rules
		l.Publish("caf\ufffd", `{"op":"join","member":"a"}`)
		l.Commit()
		l.Membership[0].Subject = "keygrove.membership.caf\xe9"
		reread, err := replay(l, ledger.Checks{Masters: l.Masters})
		if rules == 2 {
			if err == nil {
				t.Error("a commit of version 2 covers either spelling")
			}
			continue
		} else if err != nil {
			t.Fatal(err)
		}

		l.Ledger, l.Rules = reread, 2
		l.Publish("g", `{"op":"join","member":"a"}`)
		l.Commit()
		for ending, genuine := range map[string]bool{"\xe9": true, "\xe8": false, "\ufffd": false, "e": false} {
			l.Membership[0].Subject = "keygrove.membership.caf" + ending
			if _, err := replay(l, ledger.Checks{Masters: l.Masters}); (err == nil) != genuine {
				t.Errorf("a subject that ends in %q gives %v", ending, err)
			}
		}
	}
}

func TestALogCannotGoBackToEarlierRules(t *testing.T) {
	l := ledgertest.New(t, 1)
	for _, l.Rules = range []uint64{2, 1} {
		l.Publish("g", `{"op":"rotate"}`)
		l.Commit()
	}
	if _, err := replay(l, ledger.Checks{}); err == nil || !strings.Contains(err.Error(), "goes back") {
		t.Errorf("got %v", err)
	}
}
