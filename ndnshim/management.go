package ndnshim

import (
	"errors"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

// NFD's status codes.
const (
	codeMalformed    = 400
	codeForbidden    = 403
	codeNotFound     = 404
	codeTooLong      = 414
	codeUnsupported  = 501
	codeLimitReached = 503
)

const managementLabel = "management"

// startManagement serves /localhost/nfd as any producer would, so scope and
// fairness hold for commands too. It needs s.mu.
func (s *Shim) startManagement() {
	id, out := s.addFace(forward.App, managementLabel)
	_ = s.serve(packet.Management, registration{face: id, flags: packet.RouteFlags{Capture: true}}) // the first meets no limit
	s.tasks.Go(func() {
		for next, _, ok := out.Pop(); ok; next, _, ok = out.Pop() {
			in, err := packet.ParseInterest(next.frame.Packet)
			if err != nil {
				continue
			}
			s.mu.Lock()
			if s.apps[next.cause] != nil {
				s.deliver(id, s.manage(in, next.cause))
			}
			s.mu.Unlock()
		}
	})
}

// manage answers an Interest under /localhost/nfd. It needs s.mu.
func (s *Shim) manage(in packet.Interest, sender forward.FaceID) packet.Frame {
	if _, isSegment := in.Name.Segment(); isSegment {
		if segment, ok := s.datasets.Segment(in.Name); ok {
			return packet.Frame{Packet: segment.Encode()}
		}
		return packet.Frame{Packet: in.Wire, Nack: packet.NoRoute}
	}
	answer := packet.Data{Name: in.Name}
	switch content, err := s.dataset(in.Name); {
	case errors.Is(err, errNoDataset):
		// Whoever allows a longer name expects a dataset, and must not take this for one.
		answer.Content = s.obey(in.Name, sender)
		answer.Refusal = in.CanBePrefix && packet.CheckResponse(answer.Content) != nil
	case err != nil:
		answer.Content, answer.Refusal = packet.Refuse(codeMalformed, err), true
	case !in.CanBePrefix:
		answer.Content, answer.Refusal = packet.Refuse(codeMalformed, errors.New("ask for a dataset with CanBePrefix")), true
	default:
		answer = s.datasets.Publish(in.Name, content, time.Now())
	}
	return packet.Frame{Packet: answer.Encode()}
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
	case command.Verb == packet.SetStrategy || command.Verb == packet.UnsetStrategy:
		return s.choose(command)
	}
	if err := checkPrefix(command.Prefix); err != nil {
		return packet.Refuse(codeTooLong, err)
	}
	r := registration{face: sender, origin: command.Origin, cost: command.Cost, flags: command.Flags}
	if command.Expires {
		r.deadline = s.clock() + command.Expiry
	}
	if command.Verb == packet.Unregister {
		s.unserve(command.Prefix, r.replaces)
	} else if err := s.serve(command.Prefix, r); err != nil {
		return packet.Refuse(codeLimitReached, err)
	}
	command.Face = uint64(sender)
	return command.Accept()
}
