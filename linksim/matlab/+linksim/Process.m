classdef Process < handle
    % The Python process behind a linksim.Detector, and the two pipes to it.
    %
    % Octave starts it with popen2. MATLAB has no such function, and uses Java's
    % ProcessBuilder. The messages are described in linksim/matlab/__main__.py.

    properties (Access = private)
        python
        withJava
        child         % A process id, or a java.lang.Process. Empty once it is stopped.
        requests
        replies
        errorLog = '' % With Java, the file that takes its standard error
        isWaiting = false
    end

    methods
        function self = Process()
            self.python = getenv('LINKSIM_PYTHON');
            recorded = fullfile(fileparts(mfilename('fullpath')), 'python.txt');
            if isempty(self.python) && exist(recorded, 'file')
                self.python = strtrim(fileread(recorded));
            elseif isempty(self.python)
                self.python = 'python3';
            end
            % -P keeps files in the working folder from shadowing Python's modules.
            options = {'-P', '-m', 'linksim.matlab'};
            self.withJava = ~exist('OCTAVE_VERSION', 'builtin') || ~isempty(getenv('LINKSIM_JAVA'));
            try
                if self.withJava
                    self.startWithJava([{self.python}, options]);
                else
                    [self.requests, self.replies, self.child] = popen2(self.python, options, true);
                end
            catch failure
                self.fail(failure.message);
            end
        end

        function values = ask(self, request)
            % Send a column of numbers, and return those of the reply.
            if isempty(self.child)
                error('linksim:error', 'this detector''s process has ended; make a new linksim.Detector');
            elseif self.isWaiting
                % The reply to the interrupted call would be taken for the answer to this one.
                self.stop();
                error('linksim:error', 'an earlier call was interrupted; make a new linksim.Detector');
            end
            self.isWaiting = true;
            try
                self.send([numel(request); request]);
                header = self.receive(3);
                body = self.receive(header(2) + header(3));
            catch
                self.fail('it ended without an answer');
            end
            self.isWaiting = false;
            values = body(header(2) + 1:end);
            if header(2) > 0
                message = native2unicode(uint8(body(1:header(2))'), 'UTF-8');
                if header(1)
                    error('linksim:error', '%s', message);
                end
                warning('linksim:warning', '%s', message);
            end
        end

        function stop(self)
            if ~isempty(self.child) && self.withJava
                self.child.destroyForcibly();
                self.child.waitFor();
            elseif ~isempty(self.child)
                % Closing the pipe is not enough: processes that started later hold it open too.
                kill(self.child, SIG().KILL);
                fclose(self.requests);
                fclose(self.replies);
                waitpid(self.child);
            end
            self.child = [];
            if ~isempty(self.errorLog) && exist(self.errorLog, 'file')
                file = javaObject('java.io.File', self.errorLog);
                file.delete();
            end
        end

        function delete(self)
            self.stop();
        end
    end

    methods (Access = private)
        function startWithJava(self, words)
            if isunix()
                % MATLAB puts its own, older libraries first, which Python's packages must not load.
                folders = strsplit(getenv('LD_LIBRARY_PATH'), ':');
                folders = folders(~strncmp(folders, [matlabroot(), '/'], numel(matlabroot()) + 1));
                words = [{'env', ['LD_LIBRARY_PATH=', strjoin(folders, ':')]}, words];
            end
            command = javaObject('java.util.ArrayList');
            for k = 1:numel(words)
                command.add(javaObject('java.lang.String', words{k}));
            end
            builder = javaObject('java.lang.ProcessBuilder', command);
            self.errorLog = tempname();
            builder.redirectError(javaObject('java.io.File', self.errorLog));
            builder.directory(javaObject('java.io.File', pwd()));
            self.child = builder.start();
            self.requests = self.child.getOutputStream();
            self.replies = javaMethod('newChannel', 'java.nio.channels.Channels', self.child.getInputStream());
        end

        function send(self, numbers)
            if self.withJava
                self.requests.write(typecast(numbers, 'int8'), 0, 8 * numel(numbers));
                self.requests.flush();
            else
                fwrite(self.requests, numbers, 'double');
                fflush(self.requests);
            end
        end

        function numbers = receive(self, count)
            if count == 0
                numbers = zeros(0, 1);
            elseif self.withJava
                % An array is passed to Java as a copy, so Java must fill a buffer of its own.
                buffer = javaMethod('allocate', 'java.nio.ByteBuffer', 8 * count);
                while buffer.hasRemaining()
                    assert(self.replies.read(buffer) >= 0);
                end
                numbers = reshape(typecast(buffer.array(), 'double'), count, 1);
            else
                numbers = reshape(fread(self.replies, count, 'double'), count, 1);
            end
        end

        function fail(self, reason)
            if ~isempty(self.errorLog) && exist(self.errorLog, 'file')
                reason = strtrim(sprintf('%s. %s', reason, fileread(self.errorLog)));
            end
            self.stop();
            error('linksim:error', ['the detector''s process, %s, failed: %s. If qaoa-linksim is not installed for ', ...
                'that Python, run "linksim init --matlab FOLDER --force", or set LINKSIM_PYTHON'], self.python, reason);
        end
    end
end
