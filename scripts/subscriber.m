function [header, arrays] = subscriber(address)
%SUBSCRIBER The next response of `rtdeconv run`, in Octave or MATLAB, by way of JeroMQ.
%
%   javaaddpath('jeromq.jar');
%   [header, arrays] = subscriber('tcp://127.0.0.1:5555');
%   plot(arrays.times, squeeze(arrays.response(1, 1, :)));  % classes x channels x times, in uV

context = javaObject('org.zeromq.ZContext');
closing = onCleanup(@() context.close());
socket = context.createSocket(int32(2));  % SUB; older JeroMQ has no name for it
socket.setReceiveTimeOut(30000);
socket.subscribe(int8('response/'));
socket.connect(address);

if isempty(socket.recv())  % the topic
    error('No response came from %s in 30 s. Is the daemon counting events?', address);
end
header = jsondecode(native2unicode(typecast(socket.recv(), 'uint8')', 'UTF-8'));
types = containers.Map({'<f4', '<f8', '<i4', '|u1'}, {'single', 'double', 'int32', 'uint8'});
for entry = header.arrays'
    % The frames are in row order, so fill the reversed shape and then reverse the axes.
    shape = [flip(entry.shape') 1];
    values = reshape(typecast(int8(socket.recv()), types(entry.dtype)), shape);
    arrays.(entry.name) = permute(values, [numel(shape)-1:-1:1 numel(shape)]);
end
if ~isfield(arrays, 'times')
    arrays.times = header.tmin + (0:size(arrays.response, 3) - 1)' / header.sfreq;
end
end
