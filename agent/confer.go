package agent

import (
	"context"
	"fmt"
	"io"
	"net"

	"meshcache/mesh"
)

// A topic is the first byte of a conference between two agents. The mesh has one
// hook for them all, so each use adds a topic here and a case to answerConference.
type topic byte

const (
	profileTopic topic = 'p'
	figuresTopic topic = 'f'
	warmsTopic   topic = 'w'
)

func (m *meshLink) confer(ctx context.Context, to mesh.ID, about topic, talk func(net.Conn) error) error {
	return m.node.Confer(ctx, to, func(conn net.Conn) error {
		if _, err := conn.Write([]byte{byte(about)}); err != nil {
			return err
		}
		return talk(conn)
	})
}

func (a *agent) answerConference(from mesh.ID, conn net.Conn) error {
	var about [1]byte
	if _, err := io.ReadFull(conn, about[:]); err != nil {
		return err
	}
	switch topic(about[0]) {
	case profileTopic:
		return a.tellProfile(conn)
	case figuresTopic:
		return a.answerForFigures(conn)
	case warmsTopic:
		return a.warming.keeper.Serve(from, conn)
	default:
		return fmt.Errorf("the topic %q is of a later version", about[0])
	}
}
