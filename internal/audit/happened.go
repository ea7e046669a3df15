package audit

import "time"

// maxClaimAhead allows for a claimed time whose zone was not stated.
const maxClaimAhead = 24 * time.Hour

// Claimed returns when the publisher says that the change first happened. It is zero if
// the event does not say, or says a time after it was stored. It is for statistics only.
func (e Event) Claimed() time.Time {
	if claim := e.Event.Time; claim.Sub(e.Time) <= maxClaimAhead {
		return claim
	}
	return time.Time{}
}
