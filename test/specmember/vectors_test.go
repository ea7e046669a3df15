package specmember

import (
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

// A check runs one vector, and reports whether the member passed it.
type check struct {
	name   string
	passes func(*member) bool
}

func outcome(read func() vectors.Outcome) (got vectors.Outcome) {
	if !accepts(func() { got = read() }) {
		return vectors.Outcome{Result: vectors.Invalid}
	}
	return got
}

func checks(v *vectors.File) (all []check) {
	add := func(name string, passes func(*member) bool) { all = append(all, check{name, passes}) }
	expect := func(list string, want vectors.Message, read func(*member) vectors.Outcome) {
		add(list+": "+want.Comment, func(m *member) bool {
			return reflect.DeepEqual(outcome(func() vectors.Outcome { return read(m) }), want.Outcome)
		})
	}
	add("deployment", func(m *member) bool { return m.deployment() == v.Deployment })
	for _, id := range v.Identities {
		add("identities: "+id.KeyID, func(*member) bool {
			key, keyID := publicKey(id.Suite, id.PrivateKey)
			_, fromFile := publicKey(identityFile(id.File))
			return key == id.PublicKey && keyID == id.KeyID && fromFile == id.KeyID
		})
	}
	for _, n := range v.Names {
		add("names: "+n.Comment, func(m *member) bool {
			return accepts(func() { m.checkGroupName(string(n.Name)) }) == n.Group && accepts(func() { m.checkMemberName(string(n.Name)) }) == n.Member
		})
	}
	for _, a := range slices.Concat(v.Answers, v.BlockAnswers) {
		add("the request of "+a.Comment, func(m *member) bool { return m.encode(a.Request) == a.Request.Bytes })
		expect("answers", a.Message, func(m *member) vectors.Outcome { return m.answer(a.Request, a.Bytes) })
	}
	for _, h := range v.Heads {
		expect("heads", h, func(m *member) vectors.Outcome { return m.head(h.Bytes) })
	}
	for _, h := range v.Histories {
		for held, step := range steps(h) {
			expect(h.Comment, step, func(m *member) vectors.Outcome { return m.follow(held, m.event(step.Bytes)) })
		}
	}
	for _, l := range v.Timelines {
		add("timelines: "+l.Comment, func(m *member) bool {
			f := &follower{member: m, contexts: map[uint64]vectors.Hex{}}
			return !slices.ContainsFunc(l.Steps, func(step vectors.Moment) bool { return f.step(step) != step.Then })
		})
	}
	for _, s := range v.Sealed {
		add("sealed: "+s.Comment, func(m *member) bool {
			var plaintext vectors.Hex
			if !accepts(func() { plaintext = m.unseal(s.Key, s.Message, s.Associated) }) {
				return s.Result == vectors.Invalid
			}
			return s.Result == vectors.OK && plaintext == s.Plaintext && m.seal(s.Key, s.Salt, plaintext, s.Associated) == s.Message
		})
	}
	for _, e := range v.Exports {
		add("exports: "+e.Label, func(m *member) bool {
			return accepts(func() { need(m.export(e.Key, e.Label, e.Length) == e.Secret) })
		})
	}
	for _, length := range v.BadExportLengths {
		add(fmt.Sprint("bad_export_lengths: ", length), func(m *member) bool { return !accepts(func() { m.export(v.Exports[0].Key, "", length) }) })
	}
	for _, j := range v.JSON {
		add("json: "+j.Name+": "+j.Comment, func(m *member) bool {
			var object string
			return accepts(func() { object = m.openJSON(j) }) == (j.Result == vectors.OK) && object == j.Object
		})
	}
	for _, r := range v.Receipts {
		add("receipts: "+r.Comment, func(m *member) bool {
			return accepts(func() { need(m.digest(r.Subject, r.Event) == r.Digest && m.outcome(r) == r.Outcome) })
		})
	}
	for _, f := range v.TrustFiles {
		add("trust_files: "+f.Comment, func(m *member) bool {
			var deployment vectors.Hex
			return accepts(func() { deployment = m.trusting(f.File).deployment() }) == (f.Result == vectors.OK) && deployment == f.Deployment
		})
		for _, h := range f.Heads {
			expect(f.Comment, h, func(m *member) vectors.Outcome { return m.trusting(f.File).head(h.Bytes) })
		}
	}
	return all
}

// steps yields each step of a history, with the state that it starts from.
func steps(h vectors.History) iter.Seq2[vectors.Outcome, vectors.Message] {
	return func(yield func(vectors.Outcome, vectors.Message) bool) {
		held := vectors.Outcome{Key: h.Key, Path: h.Path}
		for _, step := range h.Steps {
			if !yield(held, step) {
				return
			}
			if step.Result == vectors.OK {
				held = step.Outcome
			}
		}
	}
}

// knownBugs got past the first release's vectors. The member must go on offering them.
var knownBugs = []string{
	"cuts node ids to 16 bits", "cuts node ids to 32 bits", "sets no bound on first id", "takes id 0 in a path",
	"takes only reason 2", "takes reason 0", "takes only rules 1",
	"allows bytes after a refusal", "allows bytes after a welcome's plaintext", "allows a path when wanted is not 0",
	"does not check the group of a welcome", "does not check the group of a refusal",
	"does not check a welcome's epoch against its head", "does not check a welcome's context against its head",
	"keeps old ancestors after a new node although grafts is off", "opens data that names epoch 0",
}

func TestTheVectorsPassARightMemberAndCatchEveryBug(t *testing.T) {
	v := vectors.Read(t)
	// A bug can change only the checks in which the right member came to it.
	reached := map[string][]check{}
	all := checks(&v)
	for _, c := range all {
		right := &member{File: &v, offered: map[string]bool{}}
		if !c.passes(right) {
			t.Errorf("the right member fails %q", c.name)
		}
		for bug := range right.offered {
			reached[bug] = append(reached[bug], c)
		}
	}
	for _, bug := range knownBugs {
		if reached[bug] == nil {
			t.Errorf("the member has no bug %q", bug)
		}
	}
	for _, bug := range slices.Sorted(maps.Keys(reached)) {
		wrong := &member{File: &v, bug: bug, offered: map[string]bool{}}
		if i := slices.IndexFunc(reached[bug], func(c check) bool { return !c.passes(wrong) }); i < 0 {
			t.Errorf("a member that %s passes every vector", bug)
		} else {
			t.Logf("a member that %s fails %q", bug, reached[bug][i].name)
		}
	}
	t.Logf("%d checks catch %d bugs", len(all), len(reached))
}
