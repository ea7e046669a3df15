package audit

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/internal/base/text"
)

// notChecked lists what the report does not cover.
func (v *verification) notChecked() []string {
	var caveats []string
	add := func(format string, args ...any) { caveats = append(caveats, fmt.Sprintf(format, args...)) }
	for id, rekeys := range v.MissingMasters {
		add("The key material of %s: master %s is not in the keyring.", text.Count(rekeys, "rekey"), id)
	}
	slices.Sort(caveats)
	if v.options.Masters == nil {
		add("The key material in rekeys: that needs the keyring.")
	}
	if !v.OK {
		add("Anything after the fault.")
	}
	if v.Uncommitted > 0 {
		add("%s after sequence %d, which no commit covers yet.", text.Count(v.Uncommitted, "event"), v.Events)
	}
	if v.Strays > 0 {
		add("%s in the rekey stream that no coordinator committed: someone else can write to it.", text.Count(v.Strays, "record"))
	}
	for _, seq := range v.log.respelled {
		add("The bytes that are not UTF-8 in the subject of event %d, which was rejected: the first release hashed each as U+FFFD. The next commit of a later release vouches for them.", seq)
	}
	for _, r := range v.Recoveries {
		add("What was lost after event %d, where an operator recovered the log with commit %d.", r.AfterEvent, r.Commit)
	}
	if v.OK {
		if e, _ := v.log.keys.Find(v.log.ledger.SigningKey()); e.Retired() {
			add("That this is the genuine log: it ends before commit %d, which replaced signing key %s. That key is retired, and whoever has it could have written this.", e.LastCommit, e.Key.ID())
		}
	}
	if since := v.options.Since; since == (Checkpoint{}) {
		add("That no commits were cut off the end: that needs an earlier head.")
	} else if v.OK {
		add("That no commits later than the earlier head, commit %d, were cut off the end.", since.Commit)
	}
	add("Who asked for an event: its actor and reason are the publisher's claim, and its publisher is the NATS server's.")
	return caveats
}
