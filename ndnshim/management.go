package ndnshim

import (
	"errors"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

// NFD's status codes.
const (
	codeMalformed    = 400
	codeForbidden    = 403
	codeTooLong      = 414
	codeUnsupported  = 501
	codeLimitReached = 503
)

// startManagement serves /localhost/nfd as any producer would, so scope and
// fairness hold for commands too. It needs s.mu.
func (s *Shim) startManagement() {
	id, out := s.addFace(forward.App, "management")
	s.forwarder.SetRoutes(packet.Management, forward.NextHop{Face: id})
	s.tasks.Go(func() {
		for next, _, ok := out.Pop(); ok; next, _, ok = out.Pop() {
			in, err := packet.ParseInterest(next.frame.Packet)
			if err != nil {
				continue
			}
			s.mu.Lock()
			if s.apps[next.cause] != nil {
				answer := packet.Data{Name: in.Name, Content: s.obey(in.Name, next.cause)}
				s.deliver(id, packet.Frame{Packet: answer.Encode()})
			}
			s.mu.Unlock()
		}
	})
}

// obey carries out a command and returns the response. It needs s.mu.
func (s *Shim) obey(name packet.Name, sender forward.FaceID) []byte {
	command, err := packet.ParseCommand(name)
	switch {
	case errors.Is(err, packet.ErrUnsupported):
		return packet.Refuse(codeUnsupported, err)
	case err != nil:
		return packet.Refuse(codeMalformed, err)
	case command.Face != 0 && command.Face != uint64(sender):
		return packet.Refuse(codeForbidden, errors.New("an application may change only its own routes"))
	case command.Prefix.HasPrefix(packet.Management):
		return packet.Refuse(codeForbidden, errors.New("/localhost/nfd belongs to the forwarder"))
	}
	if err := checkPrefix(command.Prefix); err != nil {
		return packet.Refuse(codeTooLong, err)
	}
	if command.Verb == packet.Unregister {
		s.unserve(command.Prefix, sender)
	} else if err := s.serve(command.Prefix, sender); err != nil {
		return packet.Refuse(codeLimitReached, err)
	}
	command.Face = uint64(sender)
	return command.Accept()
}
