package ask

import (
	"context"
	"errors"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// A List makes a question about a group's status one about a page of its members. Put
// to [events.NoGroup], which only credentials for all groups can do, it is about a page
// of the groups that the question's Member is in.
type List struct {
	// After is the last name of the page before, and Through the first page's.
	After   string `json:"after,omitzero"`
	Through uint64 `json:"through,omitzero"`
}

// A Page is a part of a list, in the order of the names' bytes. It covers every event
// that was stored before the first page was asked for.
type Page struct {
	// Through is the last sequence of the membership stream that it covers.
	Through   uint64                `json:"through"`
	MinWeight events.Weight         `json:"min_weight,omitzero"`
	Members   []events.MemberStatus `json:"members,omitzero"`
	Groups    []string              `json:"groups,omitzero"`
	// Next is the After of the next page, and is empty on the last.
	Next string `json:"next,omitzero"`
}

// A StatusOrPage is the answer on the status subject.
type StatusOrPage struct {
	*events.Status
	Page *Page `json:"page,omitzero"`
}

var errCannotList = errors.New("the coordinator cannot list members: upgrade it first")

// A Lister asks for lists.
type Lister struct {
	Client
	Namespace events.Namespace
	// Patience is how long each page is asked for.
	Patience time.Duration
}

// Members calls use with each page of a group's members.
func (l Lister) Members(ctx context.Context, group string, use func(*Page)) error {
	return l.pages(ctx, group, "", use)
}

// Groups returns the groups that a member is in.
func (l Lister) Groups(ctx context.Context, member string) (groups []string, err error) {
	err = l.pages(ctx, events.NoGroup, member, func(p *Page) { groups = append(groups, p.Groups...) })
	return groups, err
}

func (l Lister) pages(ctx context.Context, group, member string, use func(*Page)) error {
	for list := (List{}); ; {
		ctx, cancel := context.WithTimeout(ctx, l.Patience)
		answer, err := Until[StatusOrPage](ctx, l.Client, signed.Status, l.Namespace.Subject(events.TopicAskStatus, group), Question{Member: member, List: &list})
		cancel()
		page := answer.Page
		switch {
		case err == nil && page == nil, BadQuestion.Is(err) && group == events.NoGroup:
			return errCannotList
		case err != nil:
			return err
		case list.After == "":
			list.Through = page.Through
		}
		if use(page); page.Next == "" {
			return nil
		}
		list.After = page.Next
	}
}
