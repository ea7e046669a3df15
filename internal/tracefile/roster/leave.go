package roster

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/publisher"
)

// A Removal is a member's leave of one of its groups.
type Removal struct {
	Group string `json:"group"`
	publisher.Result
}

// LeaveAll publishes a leave to every group that its member is in, and succeeds only if the
// member is in none afterwards. The removals are nil if it failed before publishing any leave.
func LeaveAll(ctx context.Context, lister ask.Lister, p *publisher.Publisher, leave events.Event) ([]Removal, error) {
	name := leave.Member
	groups, err := lister.Groups(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("list the groups of %q, which takes credentials for all groups: %w", name, err)
	} else if len(groups) == 0 {
		return nil, fmt.Errorf("%q is in no group", name)
	}

	removals, failures := []Removal{}, []error{}
	for _, group := range groups {
		attempt, cancel := context.WithTimeout(ctx, lister.Patience)
		result, err := p.Publish(attempt, group, leave)
		cancel()
		if err == nil && !result.Repeated {
			removals = append(removals, Removal{group, result})
		} else if err != nil && result.Code != events.CodeUnknownMember {
			failures = append(failures, fmt.Errorf("leave of %q in %s: %w", name, group, err))
		}
	}
	if left, err := lister.Groups(ctx, name); err != nil {
		failures = append(failures, fmt.Errorf("check that %q is in no group: %w", name, err))
	} else if len(left) > 0 {
		failures = append(failures, fmt.Errorf("%q is still in %s: run the command again", name, strings.Join(left, ", ")))
	}
	return removals, errors.Join(failures...)
}
