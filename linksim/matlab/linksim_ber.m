% The bit error rates of three detectors and a control, on a 4 x 4 Rayleigh link with QPSK.
tx = 4;
rx = 4;
frames = 5000;
snrDb = 0:5:15;
names = {'MMSE', 'ML', 'QAOA', 'guessing'};
detectors = {linksim.Detector('mmse', 'qpsk'), linksim.Detector('sphere', 'qpsk'), ...
    linksim.Detector('qaoa', 'qpsk', 'hamiltonian', 'whitened', 'shots', 16), ...
    linksim.Detector('random', 'qpsk', 'shots', 16)};

gaussian = @(varargin) complex(randn(varargin{:}), randn(varargin{:})) / sqrt(2);
ber = zeros(numel(snrDb), numel(detectors));
fprintf('%10s', 'SNR (dB)', names{:});
for point = 1:numel(snrDb)
    noiseVar = tx / 10^(snrDb(point) / 10);
    bits = randi([0 1], 2 * tx, frames);
    H = gaussian(rx, tx, frames);
    s = reshape(detectors{1}.modulate(bits), 1, tx, frames);
    y = reshape(sum(H .* s, 2), rx, frames) + sqrt(noiseVar) * gaussian(rx, frames);
    for k = 1:numel(detectors)
        wrong = detectors{k}.detect(y, H, noiseVar) ~= bits;
        ber(point, k) = mean(wrong(:));
    end
    fprintf('\n%10g', snrDb(point));
    fprintf('%10.2e', ber(point, :));
end
fprintf('\n');
clear detectors  % Ends their processes.
