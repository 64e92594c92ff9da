classdef Detector < handle
    % Any MIMO detector of qaoa-linksim, for MATLAB and Octave.
    %
    %   d = linksim.Detector(type, modulation, name, value, ...)
    %   [bits, llr] = d.detect(y, H, noiseVar, prior)
    %   s = d.modulate(bits)
    %
    % The type and the options are those of "linksim list", and 'seed' fixes a
    % sampler's randomness. The modulation is 'bpsk', 'qpsk', '16qam', '64qam',
    % '256qam' or '1024qam'. Frames come last:
    %
    %   y         rx x frames
    %   H         rx x tx x frames, or one matrix for all frames
    %   noiseVar  E|w|^2 of one antenna, as a number or one for each frame; or
    %             a covariance, rx x rx or rx x rx x frames
    %   bits      (tx * bitsPerSymbol) x frames, stream by stream
    %   llr       log P(1)/P(0), like bits. MATLAB's toolboxes have the other sign.
    %   prior     optional a-priori LLRs, like llr, which is then a posteriori
    %
    % Each detector keeps one Python process until it is cleared or deleted.
    %
    % Example:
    %   d = linksim.Detector('qaoa', 'qpsk', 'hamiltonian', 'whitened', 'shots', 16);
    %   H = complex(randn(4), randn(4)) / sqrt(2);
    %   bits = d.detect(H * d.modulate([0 1 1 0 0 0 1 1]'), H, 0.01)

    properties (SetAccess = private)
        points         % The constellation, by its bits read as a binary number
        bitsPerSymbol
    end

    properties (Access = private)
        process
    end

    methods
        function self = Detector(varargin)
            if nargin < 2 || ~isText(varargin{1}) || ~isText(varargin{2})
                error('linksim:error', 'give a type and a modulation, as in linksim.Detector(''mmse'', ''qpsk'')');
            end
            request = double(unicode2native(toJson(varargin), 'UTF-8'));
            python = linksim.Process();
            try
                parts = reshape(python.ask(request(:)), [], 2);
            catch failure
                python.stop();
                rethrow(failure);
            end
            self.process = python;
            self.points = parts(:, 1) + 1i * parts(:, 2);
            self.bitsPerSymbol = round(log2(size(parts, 1)));
        end

        function [bits, llr] = detect(self, y, H, noiseVar, prior)
            % The bits, and if asked for the LLRs, behind y = H * s + w.
            if nargin < 4
                error('linksim:error', 'detect takes y, H and noiseVar');
            elseif nargin < 5
                prior = [];
            end
            values = self.process.ask([nargout > 1; toNumbers(y, 'y'); toNumbers(H, 'H'); ...
                toNumbers(noiseVar, 'noiseVar'); toNumbers(prior, 'the prior')]);
            values = reshape(values, size(H, 2) * self.bitsPerSymbol, size(y, 2) * size(y, 3), 1 + (nargout > 1));
            bits = values(:, :, 1);
            if nargout > 1
                llr = values(:, :, 2);
            end
        end

        function symbols = modulate(self, bits)
            % The symbols of these bits, tx x frames, with unit energy and the labels of 3GPP.
            width = self.bitsPerSymbol;
            if ~ismatrix(bits) || mod(size(bits, 1), width) || ~all(bits(:) == 0 | bits(:) == 1)
                error('linksim:error', 'bits must be 0 or 1, with %d rows for each stream and a column for each frame', width);
            end
            index = 1 + 2 .^ (width - 1:-1:0) * reshape(double(bits), width, []);
            symbols = reshape(self.points(index), size(bits, 1) / width, size(bits, 2));
        end

        function delete(self)
            % End the process.
            if ~isempty(self.process)
                self.process.stop();
            end
        end
    end
end

function numbers = toNumbers(array, name)
    % The layout is described in linksim/matlab/__main__.py.
    if ~isnumeric(array) || ndims(array) > 3
        error('linksim:error', '%s must be numbers, with at most three dimensions', name);
    end
    values = full(double(array(:)));
    numbers = [size(array, 1); size(array, 2); size(array, 3); ~isreal(array); real(values)];
    if ~isreal(array)
        numbers = [numbers; imag(values)];
    end
end

function answer = isText(value)
    answer = (ischar(value) && size(value, 1) <= 1) || (isa(value, 'string') && isscalar(value));
end

function text = toJson(value)
    % Octave's jsonencode rounds numbers to 15 decimal places, and so turns small ones into 0.
    if isText(value)
        text = ['"', strrep(strrep(char(value), '\', '\\'), '"', '\"'), '"'];
    elseif isstruct(value) && isscalar(value)
        pairs = cellfun(@(name) [toJson(name), ':', toJson(value.(name))], fieldnames(value), 'UniformOutput', false);
        text = ['{', strjoin(pairs(:)', ','), '}'];
    elseif iscell(value)
        text = ['[', strjoin(cellfun(@toJson, value(:)', 'UniformOutput', false), ','), ']'];
    elseif ~(isnumeric(value) || islogical(value)) || ~isreal(value) || ~ismatrix(value) || ~all(isfinite(value(:)))
        error('linksim:error', 'an option must be text, true or false, finite real numbers, a cell or a struct');
    elseif isempty(value)
        text = 'null';
    elseif isscalar(value) && islogical(value)
        text = mat2str(value);
    elseif isscalar(value)
        text = sprintf('%.17g', value);
    elseif isvector(value)
        text = toJson(num2cell(value));
    else
        text = toJson(num2cell(value, 2));
    end
end
