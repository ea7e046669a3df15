package events

import (
	"math"
	"slices"
	"time"
)

// A Message is one stored message of the membership stream, as the fold sees it.
type Message struct {
	// Group is the group that the subject named, or [NoGroup].
	Group string
	// Publisher is the user that the server says sent the event, or empty if unknown.
	Publisher string
	// Service is set if the event is the join or leave of one of that service's replicas,
	// sent by the replica or, when it expired, by a coordinator.
	Service string
	// Stored is when the server stored the event. The fold knows no other time.
	Stored time.Time
	// Event holds as much as could be read. Even a rejected event may have an ID.
	Event Event
	// Ignored names the first few fields that the event's op does not take.
	Ignored []string
	// Rejection is nil if the event is valid in itself.
	Rejection *Rejection
}

// latestRules is later than any version, so every addition applies.
const latestRules = math.MaxUint64

// maxIgnored bounds a receipt's size.
const maxIgnored = 8

// Parse reads what was published to a group. It is generous where the meaning is
// plain, because a refused leave leaves someone in. Bad input is not an error but
// a Message with a Rejection.
func Parse(group string, data []byte) Message { return parse(group, data, latestRules) }

// Parse reads a record of the membership stream, under a version of the rules.
func (n Namespace) Parse(r Record, rules uint64) Message {
	group, via, name := n.splitSubject(r.Subject)
	if rules < 2 {
		group, _ = n.Group(TopicMembership, r.Subject)
		via, name = "", ""
	}
	m := parse(group, r.Data, rules)
	m.setOrigin(via, name)
	m.Stored = r.Time
	return m
}

func parse(group string, data []byte, rules uint64) Message {
	if r := checkGroup(group); r != nil {
		return Message{Group: NoGroup, Rejection: r}
	}
	m := Message{Group: group}
	m.Rejection = m.read(data, rules)
	return m
}

func (m *Message) read(data []byte, rules uint64) *Rejection {
	if r := checkLen(data); r != nil {
		return r
	}
	object, ok := parseObject(data)
	if !ok {
		return reject(CodeMalformed, "the event is not one valid JSON object")
	}
	var given fieldSet
	repeated := given.collect(object)

	e := &m.Event
	e.Actor, e.Reason = given.known[fieldActor].text(), given.known[fieldReason].text()
	if id := given.known[fieldID]; id != "" {
		if !id.isName() {
			return reject(CodeBadID, "id is not a string or a number")
		}
		e.ID = id.text()
	}
	if repeated != nil {
		return repeated
	}
	op := Op(keyword(given.known[fieldOp].text()))
	if r := checkOp(op); r != nil {
		return r
	}
	e.Op = op

	for _, f := range given.unknown {
		if rules < 2 || !e.setAdded(f.name, f.value) {
			m.Ignored = appendIgnored(m.Ignored, f.name)
		}
	}
	for f := fieldMember; f < fieldCount; f++ {
		switch v := given.known[f]; {
		case v == "":
		case !op.takes(f):
			m.Ignored = appendIgnored(m.Ignored, fieldNames[f])
		default:
			if r := e.set(f, v); r != nil {
				return r
			}
		}
	}
	if rules < 2 && op == OpConfigure && e.Settings == (Settings{}) {
		return reject(CodeMissingField, "configure needs algorithm, backward_secrecy or min_weight")
	}
	return e.check()
}

// setAdded sets a field that version 2 of the rules added, and reports whether it did.
// Version 1 ignored these names, so publishers may use them for values of their own.
// Such a value is still ignored, and never gets the event rejected.
func (e *Event) setAdded(name string, v value) bool {
	switch name = keyword(name); {
	case name == "time" && e.Time.IsZero():
		e.Time, _ = time.Parse(time.RFC3339, v.text()) // zero on an error
		return !e.Time.IsZero()
	case e.Op != OpConfigure || v[0] != '"':
	case name == "history" && e.History == 0:
		if d, ok := parseDuration(v.text()); ok {
			e.History = d
			return true
		}
	case name == "replica_timeout" && e.ReplicaTimeout == 0:
		if d, ok := parseDuration(v.text()); ok && d.isReplicaTimeout() {
			e.ReplicaTimeout = d
			return true
		}
	}
	return false
}

func (e *Event) set(f field, v value) (r *Rejection) {
	text := v.text()
	switch f {
	case fieldMember:
		if !v.isName() {
			return reject(CodeBadMember, "member is not a string or a number")
		}
		e.Member = text
	case fieldWeight:
		e.Weight, r = parseWeight(fieldNames[f], text)
	case fieldKeyID:
		e.KeyID, r = parseKeyID(text)
	case fieldAlgorithm:
		if e.Algorithm = Algorithm(keyword(text)); e.Algorithm == "" {
			return badAlgorithm(text)
		}
	case fieldBackwardSecrecy:
		word := keyword(text)
		if word != "true" && word != "false" {
			return reject(CodeBadSetting, "backward_secrecy %s is not true or false", quote(text))
		}
		e.BackwardSecrecy = new(word == "true")
	case fieldMinWeight:
		e.MinWeight, r = parseWeight(fieldNames[f], text)
	}
	return r
}

type field int

// The fields before fieldMember belong to every op.
const (
	fieldOp field = iota
	fieldID
	fieldActor
	fieldReason
	fieldMember
	fieldWeight
	fieldKeyID
	fieldAlgorithm
	fieldBackwardSecrecy
	fieldMinWeight
	fieldCount
)

var fieldNames = [fieldCount]string{
	"op", "id", "actor", "reason", "member", "weight", "key_id", "algorithm", "backward_secrecy", "min_weight",
}

func (op Op) takes(f field) bool {
	switch f {
	case fieldMember:
		return op != OpRotate && op != OpConfigure
	case fieldWeight:
		return op == OpJoin || op == OpReweigh
	case fieldKeyID:
		return op == OpJoin || op == OpRefresh
	default:
		return op == OpConfigure
	}
}

// A fieldSet sorts an object's fields by name. A null counts as absent.
type fieldSet struct {
	known   [fieldCount]value
	unknown []namedValue
}

type namedValue struct {
	name  string
	value value
}

// collect keeps the first value of each field, and rejects the first repeated one.
// It reads on past that, so that the event's id is still found.
func (s *fieldSet) collect(object value) (repeated *Rejection) {
	var seenKnown [fieldCount]bool
	seenUnknown := map[string]bool{}
	for name, v := range object.fields() {
		var again bool
		if f := slices.Index(fieldNames[:], keyword(name)); f >= 0 {
			again, seenKnown[f] = seenKnown[f], true
			if !again && v != "null" {
				s.known[f] = v
			}
		} else {
			again, seenUnknown[name] = seenUnknown[name], true
			s.unknown = append(s.unknown, namedValue{name, v})
		}
		if again && repeated == nil {
			repeated = reject(CodeDuplicateField, "field %s is given twice", quote(name))
		}
	}
	return repeated
}

func appendIgnored(names []string, name string) []string {
	if len(names) == maxIgnored {
		return names
	}
	return append(names, printable(name))
}
