package member

import (
	"errors"
	"fmt"
)

// Why a call fails. Test for them with [errors.Is].
var (
	// ErrNotMember means that a current coordinator says the group has no such member
	// with this identity. It is never the result of an outage.
	ErrNotMember = errors.New("not a member")
	// ErrNotEntitled means that an epoch is from before this identity joined and outside
	// the group's shared history, or that its key was destroyed.
	ErrNotEntitled = errors.New("not yours to read")
	// ErrForged means that data is not what it claims to be. From Follow, Seal or Export, it
	// means that no answer was signed by the trusted key.
	ErrForged = errors.New("forged or damaged")
	// ErrOtherHistory means that data or a receipt names an epoch which is not in the group's
	// log, as after the log lost its tail. Data of another group, or with a changed header,
	// looks the same. So where no loss is known, the error is also ErrForged.
	ErrOtherHistory = errors.New("the history differs")
	// ErrUnreachable means that no current coordinator answered in time. Try again.
	ErrUnreachable = errors.New("coordinator unreachable")
	// ErrClosed means that the Member, or its connection, was closed.
	ErrClosed = errors.New("member closed")
)

// IsPermanent reports whether an error from opening is caused by the data, which will then
// never open for this member. After any other error, try again, or leave the data to another
// member.
func IsPermanent(err error) bool {
	return errors.Is(err, ErrForged) || errors.Is(err, ErrNotEntitled) || errors.Is(err, ErrOtherHistory)
}

// A historyError is an ErrOtherHistory.
type historyError struct {
	group     string
	epoch     uint64
	lossKnown bool
}

func (e historyError) Error() string {
	cause := "it is another group's, or was changed, or the log has lost its tail"
	if e.lossKnown {
		cause = "the log has lost its tail, and that epoch may have been in it"
	}
	return fmt.Sprintf("%s: the log of group %s does not have this epoch %d: %s", ErrOtherHistory, e.group, e.epoch, cause)
}

func (e historyError) Is(target error) bool {
	return target == ErrOtherHistory || target == ErrForged && !e.lossKnown
}

func (m *Member) otherHistory(epoch uint64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return historyError{m.config.Group, epoch, m.tracker.lossKnown}
}

func (m *Member) notEntitled(epoch uint64) error {
	return fmt.Errorf("%w: epoch %d of group %s is from before %q joined with this identity, and is not in the group's shared history, "+
		"which `keygrove configure --history` sets for epochs to come", ErrNotEntitled, epoch, m.config.Group, m.config.Name)
}
